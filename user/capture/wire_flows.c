#include "capture/wire_flows.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "capture/socket_table.h"
#include "capture/wire_packet.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <stdio.h>

/* Longer than TCP ever waits before it sends a segment again. */
#define IDLE_NS  (150 * SECOND)
#define SWEEP_NS (10 * SECOND)

enum {
    FLOWS_NAMED_MAX = 8
};

struct flow {
    uint64_t key;
    int64_t used_ns;

    /* From the wire. */
    struct endpoint endpoint; /* its id is 0 before the first packet */
    uint16_t connection;
    uint32_t next_seq[2]; /* past all data so far, incoming and outgoing */
    bool warned;

    /* From the socket probes. */
    uint64_t sender;    /* the id of their endpoint, or 0 */
    uint32_t sent_seq;  /* past all that they saw sent */
    bool send_is_open;  /* the latest send may have gone on past that */
    uint64_t datagrams; /* sent, and not yet seen to leave */
};

struct wire_flows {
    const struct socket_options *options;
    uint64_t recorder_uid, boot_hash, network;
    ARRAY(struct flow) all;
    struct map by_key;
    int64_t swept_ns;
    uint64_t endpoints_made, missed_bytes, flows_with_misses;
};

struct wire_flows *wire_flows_new(const struct socket_options *options, uint64_t recorder_uid,
                                  uint64_t boot_hash, uint64_t network)
{
    struct wire_flows *flows = NEW(struct wire_flows);

    *flows = (struct wire_flows){
        .options = options, .recorder_uid = recorder_uid, .boot_hash = boot_hash, .network = network};
    return flows;
}

__attribute__((format(printf, 2, 3))) static void warn(const struct wire_flows *flows, const char *format,
                                                       ...)
{
    char sentence[400];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(sentence, sizeof(sentence), format, arguments);
    va_end(arguments);
    if (flows->options->warn)
        flows->options->warn(sentence);
}

static uint64_t hash_address(const struct address *address)
{
    return hash_pair(hash_bytes(address->ip, sizeof(address->ip)), address->port);
}

static struct flow *flow_of(struct wire_flows *flows, const struct endpoint *endpoint, int64_t t_ns)
{
    uint64_t key = hash_pair(hash_pair(endpoint->transport, hash_address(&endpoint->local)),
                             hash_address(&endpoint->remote));
    uint64_t index = map_get(&flows->by_key, key, 0);

    if (index == MAP_ABSENT) {
        index = flows->all.count;
        map_put(&flows->by_key, key, 0, index);
        ARRAY_PUSH(flows->all, (struct flow){.key = key});
    }
    flows->all.items[index].used_ns = t_ns;
    return &flows->all.items[index];
}

static bool seq_after(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) > 0;
}

void wire_flows_note_send(struct wire_flows *flows, const struct message *send, int64_t t_ns)
{
    if (!endpoint_is_ip(send->endpoint))
        return;

    struct flow *flow = flow_of(flows, send->endpoint, t_ns);
    uint32_t end = (uint32_t)send->position + send->length;

    if (flow->sender != send->endpoint->id || seq_after(end, flow->sent_seq))
        flow->sent_seq = end;
    flow->sender = send->endpoint->id;
    flow->send_is_open = !send->length;
    flow->datagrams++;
}

/* A send is stamped before its data leaves, so it has been noted by now if the probes saw it. */
static uint32_t bytes_missed(struct flow *flow, const struct wire_packet *packet)
{
    if (flow->endpoint.transport == TRANSPORT_UDP) {
        if (!flow->datagrams)
            return packet->length;
        flow->datagrams--;
        return 0;
    }

    uint32_t end = (uint32_t)packet->position + packet->length;

    if (flow->sender && (flow->send_is_open || !seq_after(end, flow->sent_seq)))
        return 0;
    return flow->sender && end - flow->sent_seq < packet->length ? end - flow->sent_seq : packet->length;
}

static void note_miss(struct wire_flows *flows, struct flow *flow, uint32_t bytes)
{
    const struct address *remote = &flow->endpoint.remote;
    char host[INET6_ADDRSTRLEN];
    struct in6_addr ip;

    flows->missed_bytes += bytes;
    if (flow->warned)
        return;
    flow->warned = true;
    if (++flows->flows_with_misses > FLOWS_NAMED_MAX)
        return;
    memcpy(&ip, remote->ip, sizeof(ip));
    if (IN6_IS_ADDR_V4MAPPED(&ip))
        inet_ntop(AF_INET, &ip.s6_addr32[3], host, sizeof(host));
    else
        inet_ntop(AF_INET6, &ip, host, sizeof(host));
    warn(flows, "%s data left %s from port %u for %s port %u, but the socket probes saw no target send it",
         flow->endpoint.transport == TRANSPORT_TCP ? "TCP" : "UDP", flows->options->wire,
         flow->endpoint.local.port, host, remote->port);
}

static void begin_connection(struct wire_flows *flows, struct flow *flow, const struct endpoint *endpoint,
                             const struct wire_packet *packet, const struct packet_record *record)
{
    bool outgoing = record->outgoing;

    flow->connection = record->connection;
    flow->endpoint = *endpoint;
    flow->endpoint.id = hash_pair(~flows->recorder_uid, ++flows->endpoints_made) | 1;
    if (endpoint->transport != TRANSPORT_TCP)
        return;
    flow->next_seq[outgoing] = (uint32_t)packet->position;
    flow->next_seq[!outgoing] = packet->acknowledged;
    flow->endpoint.first_receive_seq = flow->next_seq[false];
    flow->endpoint.first_send_seq = flow->next_seq[true];
}

/* Cuts off what the connection has carried before. */
static bool keep_new_bytes(uint32_t *next_seq, struct wire_packet *packet)
{
    uint32_t end = (uint32_t)packet->position + packet->length;

    if (!seq_after(end, *next_seq))
        return false;
    if (end - *next_seq < packet->length) {
        packet->position = *next_seq;
        packet->length = end - *next_seq;
    }
    *next_seq = end;
    return true;
}

bool wire_flows_take(struct wire_flows *flows, const struct packet_record *record, struct message *message)
{
    bool outgoing = record->outgoing;
    struct wire_packet packet;

    if (record->captured > sizeof(record->headers) ||
        !wire_packet_parse(record->headers, record->captured, record->length, outgoing, &packet))
        return false;

    struct endpoint endpoint = {.transport =
                                    packet.tuple.protocol == IPPROTO_TCP ? TRANSPORT_TCP : TRANSPORT_UDP};

    packet.tuple.network = flows->network;
    endpoint_set_tuple(&endpoint, &packet.tuple, flows->boot_hash);

    struct flow *flow = flow_of(flows, &endpoint, record->header.stamp.t_ns);

    if (!flow->endpoint.id || flow->connection != record->connection)
        begin_connection(flows, flow, &endpoint, &packet, record);
    if (endpoint.transport == TRANSPORT_TCP && !keep_new_bytes(&flow->next_seq[outgoing], &packet))
        return false;

    uint32_t missed = outgoing ? bytes_missed(flow, &packet) : 0;

    if (missed)
        note_miss(flows, flow, missed);
    *message = (struct message){&flow->endpoint, packet.position, packet.length};
    return true;
}

void wire_flows_forget_idle(struct wire_flows *flows, int64_t now_ns)
{
    size_t kept = 0;

    if (time_sub(now_ns, flows->swept_ns) < SWEEP_NS)
        return;
    flows->swept_ns = now_ns;
    ARRAY_FOR_EACH (flow, flows->all) {
        if (time_sub(now_ns, flow->used_ns) < IDLE_NS) {
            map_put(&flows->by_key, flow->key, 0, kept);
            flows->all.items[kept++] = *flow;
        } else {
            map_remove(&flows->by_key, flow->key, 0);
        }
    }
    flows->all.count = kept;
}

void wire_flows_conclude(const struct wire_flows *flows, uint64_t packets_dropped)
{
    if (flows->missed_bytes)
        warn(flows, "the socket probes missed %" PRIu64 " of the bytes that left %s%s", flows->missed_bytes,
             flows->options->wire, flows->options->wire_edges ? "" : "; --wire-edges would give them edges");
    if (packets_dropped)
        warn(flows, "%" PRIu64 " of the packets at %s did not fit the ring", packets_dropped,
             flows->options->wire);
}

void wire_flows_free(struct wire_flows *flows)
{
    if (!flows)
        return;
    ARRAY_FREE(flows->all);
    map_free(&flows->by_key);
    free(flows);
}
