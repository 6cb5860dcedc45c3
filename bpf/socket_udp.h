/* UDP's events. A send is seen on its way to a device. No tracepoint shows a receive on every kernel: older
 * ones free the buffer in the reader's call, and for newer ones there is socket_udp_queue.h. */
#pragma once

#include "socket_udp_queue.h"
#include "socket_udp_route.h"

#define SEGMENTS_MAX 128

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
                                        const struct sk_buff *skb, bool looped_back)
{
    const struct channel *channel = &thread->send.channel;
    struct datagram datagram;
    __u64 network = network_of(channel->sk);

    if (BPF_CORE_READ(skb, dev, nd_net.net, net_cookie) != network || !read_datagram(skb, &datagram))
        return;
    /* NAT may have changed the port. A tunnel's packet has another too, and a looped copy names no socket. */
    if (datagram.tuple.local_port != local_port_of(channel->sk) &&
        (looped_back || BPF_CORE_READ_BITFIELD_PROBED(skb, encapsulation)))
        return;

    /* A datagram passes here once for each device in a stack of them. */
    __u64 token = token_of(&datagram, true);

    if (token && token == thread->sent.token)
        return;
    datagram.tuple.network = network;
    datagram.looped = (BPF_CORE_READ(skb, dev, flags) & IFF_LOOPBACK) != 0;
    thread->sent.tuple = datagram.tuple;
    thread->sent.token = token;
    thread->sent.mark = datagram.mark;
    thread->sent.skb = (__u64)skb;
    thread->sent.head = (__u64)BPF_CORE_READ(skb, head);
    thread->sent.length = datagram.length;
    emit_segments(target, &datagram, udp_endpoint(target, &datagram, channel->inode), segment_size(skb));
}

static __always_inline void udp_created(const struct sock *sk)
{
    struct udp_reading *reading = udp_reading_make(sk);

    if (reading)
        reading->drained = true;
}

static __always_inline void udp_receive_begin(struct thread *thread, struct sock *sk)
{
    struct udp_reading *reading = udp_reading_find(sk);

    if (!reading && !(reading = udp_reading_make(sk)))
        return;
    thread->awaited = sk;
    thread->awaited_generation = READ_ONCE(reading->generation);
    __sync_fetch_and_add(&reading->readers, 1);
    udp_claim_port(sk);
    udp_look_at_front((__u64)sk, reading);
    if (!udp_first_queued(sk))
        reading->drained = true;
}

static __always_inline void udp_receive_end(struct thread *thread)
{
    __u64 key = (__u64)thread->awaited;
    struct udp_reading *reading = bpf_map_lookup_elem(&udp_readings, &key);

    thread->awaited = NULL;
    if (reading && reading->readers > 0)
        __sync_fetch_and_add(&reading->readers, -1);
    else
        count_untracked(); /* the entry was pushed out during the call */
}

/* Without an id, a datagram from before the recording cannot be told from an equal one sent since. */
static __noinline void udp_emit_received(struct target *target, const struct channel *channel,
                                         struct datagram *datagram, __u32 length)
{
    const struct udp_reading *reading = udp_reading_find(channel->sk);

    if (!datagram->present) {
        *datagram = (struct datagram){0};
        tuple_of_socket(channel->sk, 0, &datagram->tuple);
        emit_event(target, SOCKET_UNPLACED_RECEIVE, udp_endpoint(target, datagram, channel->inode), 0,
                   length);
        return;
    }
    if (datagram->mark & MARK_IS_DIGEST && !(reading && reading->drained))
        datagram->mark = MARK_UNREADABLE;
    datagram->tuple.network = network_of(channel->sk);
    udp_restore_origin(datagram);
    tuple_mirror(&datagram->tuple);
    emit_event(target, SOCKET_RECEIVE, udp_endpoint(target, datagram, channel->inode),
               token_of(datagram, false), datagram->length);
}

static __always_inline void udp_note_if_drained(const struct sock *sk)
{
    struct udp_reading *reading = udp_reading_find(sk);

    if (reading && !udp_first_queued(sk))
        reading->drained = true;
}

/* What was peeked at is still the front of the queue, unless another reader has taken it. */
static __always_inline void udp_peeked(struct target *target, const struct thread *thread,
                                       const struct channel *channel, __u32 length)
{
    const struct sk_buff *first = udp_first_queued(channel->sk);
    const struct udp_reading *reading = udp_reading_find(channel->sk);
    struct datagram datagram = {0};

    if (first && read_arrived(first, &datagram) && reading &&
        (reading->readers || reading->strangers || reading->generation != thread->awaited_generation))
        datagram.present = false;
    udp_emit_received(target, channel, &datagram, length);
}
