/* Follows a target's UDP datagrams across this host. The kernel usually carries one all the way to its socket
 * within the sender's own call, through any namespaces and NAT. What is learnt then serves the whole flow. */
#pragma once

#include "socket_datagram.h"

/* From a flow's addresses and namespace where it arrives, to those where it was sent. An entry with no
 * namespace says that a target's flow with these addresses ends somewhere on this host. One that is pushed
 * out is made again by the flow's next datagram. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 16384);
    __type(key, struct ip_tuple);
    __type(value, struct ip_tuple);
} udp_origins SEC(".maps");

/* What the running thread has just sent, if it is a target's and still in that call. */
static __always_inline const struct sent_datagram *udp_being_sent(void)
{
    const struct thread *thread = current_target() ? current_thread_if_known() : NULL;

    return thread && thread->send.channel.kind == CHANNEL_UDP && thread->sent.skb ? &thread->sent : NULL;
}

/* A clone shares the original's data, and a buffer whose data was copied keeps its address. */
static __always_inline bool udp_is_sent(const struct sent_datagram *sent, const struct sk_buff *skb,
                                        const struct datagram *datagram)
{
    return ((__u64)skb == sent->skb || (__u64)BPF_CORE_READ(skb, head) == sent->head) &&
           datagram->mark == sent->mark && datagram->length == sent->length;
}

static __always_inline bool same_tuple(const struct ip_tuple *a, const struct ip_tuple *b)
{
    __u64 difference = 0;

    for (__u32 i = 0; i < sizeof(*a) / sizeof(__u64); i++)
        difference |= ((const __u64 *)a)[i] ^ ((const __u64 *)b)[i];
    return !difference;
}

/* `seen` is how the datagram that was `sent` looks by now, and `is_final` that nobody else will get it. */
static __noinline void udp_note_origin(const struct sent_datagram *sent, struct ip_tuple *seen, bool is_final)
{
    const struct ip_tuple *known = bpf_map_lookup_elem(&udp_origins, seen);

    if (same_tuple(known ? known : seen, &sent->tuple))
        return;
    if (bpf_map_update_elem(&udp_origins, seen, &sent->tuple, BPF_ANY))
        count_untracked();
    seen->network = 0;
    if (is_final && bpf_map_update_elem(&udp_origins, seen, &sent->tuple, BPF_ANY))
        count_untracked();
}

/* Some datagram has reached this socket. */
static __always_inline void udp_follow_to_socket(const struct sock *sk)
{
    const struct sent_datagram *sent = udp_being_sent();
    const struct sk_buff *skb = sent ? (const void *)sent->skb : NULL;
    struct datagram datagram;

    if (!sent || !read_datagram(skb, &datagram) || !udp_is_sent(sent, skb, &datagram) ||
        datagram.tuple.remote_port != local_port_of(sk))
        return;

    /* Interrupts bring other datagrams meanwhile. One that is still on its way belongs to its sender. */
    const struct sock *owner = BPF_CORE_READ(skb, sk);

    if (owner && owner != sk)
        return;
    datagram.tuple.network = network_of(sk);
    udp_note_origin(sent, &datagram.tuple, BPF_CORE_READ_BITFIELD_PROBED(skb, pkt_type) == PACKET_HOST);
}

/* Gives a datagram that has arrived the addresses and the namespace that its sender knew. If a target's flow
 * with its addresses ends in another namespace, it is of a twin network, and must match nothing. */
static __always_inline void udp_restore_origin(struct datagram *datagram)
{
    const struct ip_tuple *origin = bpf_map_lookup_elem(&udp_origins, &datagram->tuple);
    __u64 network = datagram->tuple.network;

    if (origin) {
        datagram->tuple = *origin;
        return;
    }
    if (datagram->looped)
        return;
    datagram->tuple.network = 0;
    if (bpf_map_lookup_elem(&udp_origins, &datagram->tuple))
        datagram->mark = MARK_UNREADABLE;
    datagram->tuple.network = network;
}
