/* UDP: both ends make a token from the datagram's headers. IPv4 gives each datagram an id; where there is
 * none, a digest of the start of the payload stands in for it.
 *
 * A send is seen on its way to a device. No tracepoint shows a receive on every kernel: older ones free the
 * buffer in the reader's call, and for newer ones the probes keep track of the head of the socket's queue. */
#pragma once

#include "socket_endpoint.h"

#define DIGESTED_WORDS  8
#define SEGMENTS_MAX    128
#define MARK_IS_DIGEST  (1ULL << 32)
#define MARK_UNREADABLE 0

struct datagram {
    struct sighting seen; /* the sender is `local` */
    __u64 mark;
    __u32 length;
    __u32 present;
};

struct udp_reading {
    struct datagram head;
    __s32 readers;  /* threads of targets that are in a receive call */
    __s32 pending;  /* datagrams that have arrived, and whose receive has not finished */
    __u8 drained;   /* it holds nothing from before the recording */
    __u8 strangers; /* someone else reads it too */
};

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, __u64);
    __type(value, struct udp_reading);
} udp_readings SEC(".maps");

static const struct udp_reading no_reading;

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
    address_from_ipv4(datagram->seen.identity.ip.local, ip.source);
    address_from_ipv4(datagram->seen.identity.ip.remote, ip.destination);
    datagram->mark = bpf_ntohs(ip.id);
    return packet + (ip.version_and_words & 0xf) * 4;
}

static __always_inline const unsigned char *read_ipv6(const unsigned char *packet, struct datagram *datagram)
{
    struct ip_tuple *tuple = &datagram->seen.identity.ip;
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

static __noinline bool read_datagram(const struct sk_buff *skb, struct datagram *datagram)
{
    const unsigned char *packet = BPF_CORE_READ(skb, head) + BPF_CORE_READ(skb, network_header);
    const unsigned char *transport;
    struct udp_header udp;
    __u8 first = 0;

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
    datagram->seen.identity.kind = CHANNEL_UDP;
    datagram->seen.identity.ip.protocol = IPPROTO_UDP;
    datagram->seen.identity.ip.local_port = bpf_ntohs(udp.source);
    datagram->seen.identity.ip.remote_port = bpf_ntohs(udp.destination);
    datagram->length = bpf_ntohs(udp.length) - sizeof(udp);
    if (!datagram->mark)
        datagram->mark = payload_mark(skb, transport + sizeof(udp), datagram->length);
    datagram->present = true;
    return true;
}

/* The size of the datagrams that one buffer stands for, if it stands for several. */
static __always_inline __u32 segment_size(const struct sk_buff *skb)
{
    const struct skb_shared_info *info = (const void *)BPF_CORE_READ(skb, head) + BPF_CORE_READ(skb, end);

    return BPF_CORE_READ(info, gso_size);
}

static __always_inline __u64 token_of(const struct datagram *datagram, bool outgoing)
{
    return datagram->mark ? datagram_token(&datagram->seen.identity.ip, outgoing, datagram->mark) : 0;
}

struct segments {
    struct target *target;
    struct datagram *datagram;
    __u64 endpoint;
    __u32 size;
};

static long emit_segment(__u32 index __attribute__((unused)), struct segments *segments)
{
    struct datagram *datagram = segments->datagram;
    __u32 length = segments->size && segments->size < datagram->length ? segments->size : datagram->length;

    emit_event(segments->target, SOCKET_SEND, segments->endpoint, token_of(datagram, true), length);
    datagram->length -= length;
    datagram->mark = datagram->mark & MARK_IS_DIGEST || !datagram->mark ? 0 : (__u16)(datagram->mark + 1);
    return !datagram->length;
}

/* A buffer may stand for several datagrams of `size` bytes, which get consecutive ids. */
VERIFIED_ONCE int emit_segments(struct target *target, struct datagram *datagram, __u64 endpoint, __u32 size)
{
    struct segments segments = {target, datagram, endpoint, size};

    if (target && datagram)
        bpf_loop(SEGMENTS_MAX, emit_segment, &segments, 0);
    return 0;
}

/* `skb` is about to leave, or to be looped back, while the thread is sending on a UDP socket. */
static __always_inline void udp_leaving(struct target *target, struct thread *thread,
                                        const struct sk_buff *skb)
{
    const struct channel *channel = &thread->send.channel;
    struct datagram datagram;
    struct endpoint_identity *identity = &datagram.seen.identity;
    __u64 network = network_of(channel->sk);

    if (BPF_CORE_READ(skb, dev, nd_net.net, net_cookie) != network || !read_datagram(skb, &datagram) ||
        identity->ip.local_port != local_port_of(channel->sk))
        return;

    /* A datagram passes here once for each device in a stack of them. */
    __u64 token = token_of(&datagram, true);

    if (token && token == thread->last_token)
        return;
    thread->last_token = token;
    identity->inode = channel->inode;
    identity->ip.network = network;
    emit_segments(target, &datagram, endpoint_id(target, &datagram.seen, NULL), segment_size(skb));
}

/* Datagrams that were merged on arrival count as the first of them. */
static __always_inline bool read_arrived(const struct sk_buff *skb, struct datagram *datagram)
{
    __u32 size = segment_size(skb);

    if (!read_datagram(skb, datagram))
        return false;
    if (size && size < datagram->length)
        datagram->length = size;
    return true;
}

static __always_inline const struct sk_buff *first_in(const struct sk_buff_head *queue)
{
    const struct sk_buff *first = BPF_CORE_READ(queue, next);

    return first == (const void *)queue ? NULL : first;
}

static __always_inline const struct sk_buff_head *reader_queue(const struct sock *sk)
{
    return (const void *)sk + bpf_core_field_offset(((const struct udp_sock *)sk)->reader_queue);
}

static __always_inline const struct sk_buff_head *arrival_queue(const struct sock *sk)
{
    return (const void *)sk + bpf_core_field_offset(sk->sk_receive_queue);
}

static __noinline const struct sk_buff *udp_first_queued(const struct sock *sk)
{
    const struct sk_buff *first = first_in(reader_queue(sk));

    return first ? first : first_in(arrival_queue(sk));
}

static __noinline void udp_look_at_head(const struct sock *sk, struct udp_reading *reading)
{
    const struct sk_buff_head *moved = reader_queue(sk), *arrived = arrival_queue(sk);

    /* In this order, a datagram that arrives meanwhile is noticed either here or by udp_arrived. */
    reading->head.present = false;
    __sync_lock_test_and_set(&reading->pending, 0);

    const struct sk_buff *first = udp_first_queued(sk);

    if (first) {
        reading->pending = (__s32)(BPF_CORE_READ(moved, qlen) + BPF_CORE_READ(arrived, qlen));
        read_arrived(first, &reading->head);
    }
}

static __always_inline struct udp_reading *udp_reading_find(const struct sock *sk)
{
    __u64 key = (__u64)sk;

    return bpf_map_lookup_elem(&udp_readings, &key);
}

static __noinline struct udp_reading *udp_reading_make(const struct sock *sk, __u64 flags)
{
    __u64 key = (__u64)sk;

    bpf_map_update_elem(&udp_readings, &key, &no_reading, flags);
    return bpf_map_lookup_elem(&udp_readings, &key);
}

static __always_inline void udp_created(const struct sock *sk)
{
    struct udp_reading *reading = udp_reading_make(sk, BPF_ANY);

    if (reading)
        reading->drained = true;
}

static __always_inline void udp_receive_begin(struct thread *thread, struct sock *sk)
{
    struct udp_reading *reading = udp_reading_find(sk);

    if (!reading && !(reading = udp_reading_make(sk, BPF_NOEXIST)))
        return;
    thread->awaited = sk;
    if (__sync_fetch_and_add(&reading->readers, 1) == 0)
        udp_look_at_head(sk, reading);
    if (!udp_first_queued(sk))
        reading->drained = true;
}

static __always_inline void udp_receive_end(struct thread *thread)
{
    struct udp_reading *reading = udp_reading_find(thread->awaited);

    thread->awaited = NULL;
    if (reading && reading->readers > 0)
        __sync_fetch_and_add(&reading->readers, -1);
}

/* A call that was waiting before the recording began was never seen to begin. */
static __always_inline bool target_waits_on(const struct sock *sk)
{
    const struct settings *run = settings_get();
    const struct socket_wq *waiters = BPF_CORE_READ(sk, sk_wq);
    const void *first = BPF_CORE_READ(waiters, wait.head.next);

    if (!run || !first || first == (const void *)waiters + bpf_core_field_offset(waiters->wait.head))
        return false;

    const struct wait_queue_entry *entry = first - bpf_core_field_offset(struct wait_queue_entry, entry);
    const struct task_struct *task = BPF_CORE_READ(entry, private);

    return task && target_of(run, BPF_CORE_READ(task, tgid), BPF_CORE_READ(task, pid));
}

static __always_inline void udp_arrived(const struct sock *sk)
{
    struct udp_reading *reading = udp_reading_find(sk);

    if (!reading) {
        if (!target_waits_on(sk) || !(reading = udp_reading_make(sk, BPF_NOEXIST)))
            return;
        reading->drained = true;
    }
    if (__sync_fetch_and_add(&reading->pending, 1) > 0)
        return;

    const struct sk_buff *first = udp_first_queued(sk);

    if (first)
        read_arrived(first, &reading->head);
}

/* Without an id, a datagram from before the recording cannot be told from an equal one sent since. */
static __noinline void udp_emit_received(struct target *target, const struct channel *channel,
                                         struct datagram *datagram, __u32 length)
{
    struct udp_reading *reading = udp_reading_find(channel->sk);
    struct endpoint_identity *identity = &datagram->seen.identity;

    if (!datagram->present) {
        emit_unplaced_receive(target, &datagram->seen, channel, length);
        return;
    }
    if (datagram->mark & MARK_IS_DIGEST && !(reading && reading->drained))
        datagram->mark = MARK_UNREADABLE;
    tuple_mirror(&identity->ip);
    identity->inode = channel->inode;
    identity->ip.network = network_of(channel->sk);
    emit_event(target, SOCKET_RECEIVE, endpoint_id(target, &datagram->seen, NULL), token_of(datagram, false),
               datagram->length);
}

/* A reader, traced or not, has just taken a datagram. With rivals, it is known which only if there was one.
 */
static __always_inline void udp_take_head(const struct sock *sk, struct udp_reading *reading,
                                          struct datagram *taken)
{
    bool rivals = reading->readers > 1 || reading->strangers;

    *taken = reading->head;
    if (!rivals) {
        udp_look_at_head(sk, reading);
        return;
    }
    reading->head.present = false;

    __s32 pending = __sync_fetch_and_add(&reading->pending, -1);

    if (pending < 1)
        __sync_fetch_and_add(&reading->pending, 1);
    if (pending != 1)
        taken->present = false;
}

static __always_inline void udp_note_if_drained(const struct sock *sk)
{
    struct udp_reading *reading = udp_reading_find(sk);

    if (reading && !udp_first_queued(sk))
        reading->drained = true;
}

/* What was peeked at is still the head of the queue, unless another reader has taken it. */
static __noinline void udp_peeked(struct target *target, const struct channel *channel, __u32 length)
{
    const struct sk_buff *first = udp_first_queued(channel->sk);
    const struct udp_reading *reading = udp_reading_find(channel->sk);
    struct datagram datagram = {0};

    if (first && !(reading && (reading->readers || reading->strangers)))
        read_arrived(first, &datagram);
    udp_emit_received(target, channel, &datagram, length);
}
