/* Reads a UDP datagram's headers, of which both ends make a token. IPv4 gives each datagram an id; where
 * there is none, a digest of the start of the payload stands in for it. */
#pragma once

#include "socket_endpoint.h"

#define DIGESTED_WORDS  8
#define MARK_IS_DIGEST  (1ULL << 32)
#define MARK_UNREADABLE 0

struct datagram {
    struct ip_tuple tuple; /* the sender is `local` */
    __u64 mark;
    __u32 length;
    __u16 present;
    __u16 looped; /* it passed the loopback device */
};

static __noinline __u64 payload_mark(const struct sk_buff *skb, const unsigned char *payload, __u64 length)
{
    const unsigned char *linear_end = BPF_CORE_READ(skb, head) + BPF_CORE_READ(skb, tail);
    __u64 words[DIGESTED_WORDS] = {0};
    __u64 digest = 1;

    if (length > sizeof(words))
        length = sizeof(words);
    barrier_var(length);
    if (length > sizeof(words) || payload + length > linear_end ||
        bpf_probe_read_kernel(words, length, payload))
        return MARK_UNREADABLE;
    for (int i = 0; i < DIGESTED_WORDS; i++)
        digest = token_mix(digest, words[i]);
    return MARK_IS_DIGEST | digest >> 32;
}

/* These two return where the UDP header is, or NULL if the packet has none. */
static __always_inline const unsigned char *read_ipv4(const unsigned char *packet, struct datagram *datagram)
{
    struct ipv4_header ip;

    if (bpf_probe_read_kernel(&ip, sizeof(ip), packet) || ip.protocol != IPPROTO_UDP ||
        bpf_ntohs(ip.fragment) & IPV4_FRAGMENT_OFFSET)
        return NULL;
    address_from_ipv4(datagram->tuple.local, ip.source);
    address_from_ipv4(datagram->tuple.remote, ip.destination);
    datagram->mark = bpf_ntohs(ip.id);
    return packet + (ip.version_and_words & 0xf) * 4;
}

static __always_inline const unsigned char *read_ipv6(const unsigned char *packet, struct datagram *datagram)
{
    struct ip_tuple *tuple = &datagram->tuple;
    const unsigned char *next = packet + sizeof(struct ipv6_header);
    struct ipv6_fragment_header fragment = {0};

    bpf_probe_read_kernel(tuple->local, sizeof(tuple->local), packet + offsetof(struct ipv6_header, source));
    bpf_probe_read_kernel(tuple->remote, sizeof(tuple->remote),
                          packet + offsetof(struct ipv6_header, destination));
    bpf_probe_read_kernel(&fragment.next, 1, packet + offsetof(struct ipv6_header, next));
    if (fragment.next == IPPROTO_FRAGMENT) {
        bpf_probe_read_kernel(&fragment, sizeof(fragment), next);
        next += sizeof(fragment);
    }
    return fragment.next == IPPROTO_UDP && !(bpf_ntohs(fragment.offset) & IPV6_FRAGMENT_OFFSET) ? next : NULL;
}

/* Reads the datagram whose IP header is at `packet_address`. Returns 0 if there is none. */
VERIFIED_ONCE int read_packet(__u64 skb_address, __u64 packet_address, struct datagram *datagram)
{
    const struct sk_buff *skb = (const void *)skb_address;
    const unsigned char *packet = (const void *)packet_address;
    const unsigned char *transport;
    struct udp_header udp;
    __u8 first = 0;

    if (!datagram)
        return false;
    __builtin_memset(datagram, 0, sizeof(*datagram));
    bpf_probe_read_kernel(&first, 1, packet);
    if (first >> 4 == 4)
        transport = read_ipv4(packet, datagram);
    else if (first >> 4 == 6)
        transport = read_ipv6(packet, datagram);
    else
        return false;
    if (!transport || bpf_probe_read_kernel(&udp, sizeof(udp), transport) ||
        bpf_ntohs(udp.length) < sizeof(udp))
        return false;
    datagram->tuple.protocol = IPPROTO_UDP;
    datagram->tuple.local_port = bpf_ntohs(udp.source);
    datagram->tuple.remote_port = bpf_ntohs(udp.destination);
    datagram->length = bpf_ntohs(udp.length) - sizeof(udp);
    if (!datagram->mark)
        datagram->mark = payload_mark(skb, transport + sizeof(udp), datagram->length);
    datagram->present = true;
    return true;
}

static __always_inline bool read_datagram(const struct sk_buff *skb, struct datagram *datagram)
{
    return read_packet((__u64)skb, (__u64)BPF_CORE_READ(skb, head) + BPF_CORE_READ(skb, network_header),
                       datagram);
}

/* The size of the datagrams that one buffer stands for, if it stands for several. */
static __always_inline __u32 segment_size(const struct sk_buff *skb)
{
    const struct skb_shared_info *info = (const void *)BPF_CORE_READ(skb, head) + BPF_CORE_READ(skb, end);

    return BPF_CORE_READ(info, gso_size);
}

static __always_inline __u64 token_of(const struct datagram *datagram, bool outgoing)
{
    return datagram->mark ? datagram_token(&datagram->tuple, outgoing, datagram->mark) : 0;
}

/* Datagrams that were merged on arrival count as the first of them. */
static __always_inline bool read_arrived(const struct sk_buff *skb, struct datagram *datagram)
{
    __u32 size = segment_size(skb);

    if (!read_datagram(skb, datagram))
        return false;
    if (size && size < datagram->length)
        datagram->length = size;
    datagram->looped = BPF_CORE_READ(skb, skb_iif) == LOOPBACK_IFINDEX;
    return true;
}

/* `datagram` has the addresses as the channel's end sees them. */
VERIFIED_ONCE __u64 udp_endpoint(struct target *target, const struct datagram *datagram, __u32 inode)
{
    if (!datagram)
        return 0;

    struct sighting seen = {.identity = {.kind = CHANNEL_UDP,
                                         .traits = datagram->looped ? ENDPOINT_LOOPED : 0,
                                         .inode = inode,
                                         .ip = datagram->tuple}};

    return endpoint_id(target, &seen, NULL);
}
