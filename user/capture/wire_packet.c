#include "capture/wire_packet.h"

#include <arpa/inet.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <string.h>

struct ip_layer {
    uint32_t source[4], destination[4];
    uint32_t header_size, length; /* the length is 0 in a packet of over 64 KiB that a device will cut up */
    uint16_t id;
    uint8_t protocol;
    bool fragmented;
};

static bool parse_ipv4(const uint8_t *bytes, size_t size, struct ip_layer *layer)
{
    struct iphdr ip;

    if (size < sizeof(ip))
        return false;
    memcpy(&ip, bytes, sizeof(ip));
    *layer = (struct ip_layer){
        .source = {0, 0, htonl(0xffff), ip.saddr},
        .destination = {0, 0, htonl(0xffff), ip.daddr},
        .header_size = ip.ihl * 4U,
        .length = ntohs(ip.tot_len),
        .id = ntohs(ip.id),
        .protocol = ip.protocol,
        .fragmented = ntohs(ip.frag_off) & IP_MF,
    };
    return layer->header_size >= sizeof(ip) && !(ntohs(ip.frag_off) & IP_OFFMASK);
}

static bool parse_ipv6(const uint8_t *bytes, size_t size, struct ip_layer *layer)
{
    struct ip6_hdr ip;

    if (size < sizeof(ip))
        return false;
    memcpy(&ip, bytes, sizeof(ip));
    *layer = (struct ip_layer){
        .header_size = sizeof(ip),
        .length = ip.ip6_plen ? ntohs(ip.ip6_plen) + (uint32_t)sizeof(ip) : 0,
        .protocol = ip.ip6_nxt,
    };
    memcpy(layer->source, &ip.ip6_src, sizeof(layer->source));
    memcpy(layer->destination, &ip.ip6_dst, sizeof(layer->destination));
    return true;
}

static void set_tuple(struct ip_tuple *tuple, const struct ip_layer *layer, uint16_t source_port,
                      uint16_t destination_port, bool outgoing)
{
    memcpy(tuple->local, outgoing ? layer->source : layer->destination, sizeof(tuple->local));
    memcpy(tuple->remote, outgoing ? layer->destination : layer->source, sizeof(tuple->remote));
    tuple->local_port = ntohs(outgoing ? source_port : destination_port);
    tuple->remote_port = ntohs(outgoing ? destination_port : source_port);
    tuple->protocol = layer->protocol;
}

static bool parse_tcp(const uint8_t *bytes, size_t size, const struct ip_layer *layer, bool outgoing,
                      struct wire_packet *packet)
{
    struct tcphdr tcp;

    if (size < sizeof(tcp))
        return false;
    memcpy(&tcp, bytes, sizeof(tcp));

    uint32_t headers_size = layer->header_size + tcp.doff * 4U;

    /* The text of a reset is not part of the stream. */
    if (tcp.doff * 4U < sizeof(tcp) || layer->length <= headers_size || tcp.rst)
        return false;
    set_tuple(&packet->tuple, layer, tcp.source, tcp.dest, outgoing);
    packet->position = (uint32_t)(ntohl(tcp.seq) + tcp.syn);
    packet->acknowledged = ntohl(tcp.ack_seq);
    packet->length = layer->length - headers_size;
    return true;
}

static bool parse_udp(const uint8_t *bytes, size_t size, const struct ip_layer *layer, bool outgoing,
                      struct wire_packet *packet)
{
    struct udphdr udp;

    if (size < sizeof(udp) || !layer->id)
        return false;
    memcpy(&udp, bytes, sizeof(udp));

    uint32_t length = ntohs(udp.len);

    if (length < sizeof(udp) || (!layer->fragmented && layer->header_size + length > layer->length))
        return false;
    set_tuple(&packet->tuple, layer, udp.source, udp.dest, outgoing);
    packet->position = datagram_token(&packet->tuple, outgoing, layer->id);
    packet->length = length - (uint32_t)sizeof(udp);
    return true;
}

bool wire_packet_parse(const uint8_t *bytes, size_t size, uint32_t packet_length, bool outgoing,
                       struct wire_packet *packet)
{
    unsigned version = size ? bytes[0] >> 4 : 0;
    struct ip_layer layer;

    *packet = (struct wire_packet){0};
    if (!(version == 4 ? parse_ipv4(bytes, size, &layer) : version == 6 && parse_ipv6(bytes, size, &layer)))
        return false;
    if (layer.header_size > size || layer.length > packet_length)
        return false;
    if (!layer.length)
        layer.length = packet_length;
    bytes += layer.header_size;
    size -= layer.header_size;
    if (layer.protocol == IPPROTO_TCP)
        return parse_tcp(bytes, size, &layer, outgoing, packet);
    return layer.protocol == IPPROTO_UDP && parse_udp(bytes, size, &layer, outgoing, packet);
}
