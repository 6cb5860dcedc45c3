/* Which datagram a UDP receive took. From Linux 6.3 on no tracepoint shows it, so the probes note the front
 * of the socket's queue beforehand, and check afterwards that this datagram, and no other, has gone. One that
 * is read the instant that it is queued is never seen there, so each is also noted as it comes off its
 * device.
 *
 * Probes on several CPUs do this without a lock, and the kernel may skip a run. So nothing relies on a probe
 * having run: what cannot be confirmed is left unidentified. */
#pragma once

#include "socket_datagram.h"

/* After this long without traffic, no receive is taken to be halfway done. */
#define UDP_QUIET_NS 1000000000ULL

struct noted_datagram {
    struct datagram datagram;
    __u64 skb;
    __u64 seal; /* of these two and the generation, so that a stale or torn note is known for one */
};

struct udp_reading {
    struct noted_datagram front;     /* the first that was seen there in this generation */
    struct noted_datagram announced; /* the last that came off a device for this port */
    __u64 later_front;               /* another buffer that was seen there since */
    __u64 active_ns;
    __u32 inode;
    __u32 generation;              /* counts the receives that have finished */
    __u32 front_queued;            /* the length of the queue that `front` led */
    __s32 readers;                 /* threads of targets that are in a receive call */
    __s32 announcements, arrivals; /* of datagrams whose receive has not finished */
    __u8 drained;                  /* it holds nothing from before the recording */
    __u8 strangers;                /* someone else reads it too */
};

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, __u64);
    __type(value, struct udp_reading);
} udp_readings SEC(".maps");

struct udp_port {
    __u64 network, number;
};

/* The socket that is told of a port's datagrams. Of several that share a port, it is the first to be read. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 8192);
    __type(key, struct udp_port);
    __type(value, __u64);
} udp_ports SEC(".maps");

static const struct udp_reading no_reading;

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

static __always_inline __u32 udp_queued(const struct sock *sk)
{
    const struct sk_buff_head *moved = reader_queue(sk), *arrived = arrival_queue(sk);

    return BPF_CORE_READ(moved, qlen) + BPF_CORE_READ(arrived, qlen);
}

/* NULL also if the entry is that of an earlier socket in the same memory. */
static __noinline struct udp_reading *udp_reading_find(const struct sock *sk)
{
    __u64 key = (__u64)sk;
    struct udp_reading *reading = bpf_map_lookup_elem(&udp_readings, &key);

    return reading && reading->inode == inode_of_socket(sk) ? reading : NULL;
}

static __noinline struct udp_reading *udp_reading_make(const struct sock *sk)
{
    __u64 key = (__u64)sk;
    __u32 inode = inode_of_socket(sk);
    struct udp_reading *reading = bpf_map_lookup_elem(&udp_readings, &key);

    /* Another thread may be making it too. */
    if (!reading || (reading->inode && reading->inode != inode))
        bpf_map_update_elem(&udp_readings, &key, &no_reading, reading ? BPF_ANY : BPF_NOEXIST);
    reading = bpf_map_lookup_elem(&udp_readings, &key);
    if (!reading) {
        count_untracked();
    } else if (!reading->inode) {
        reading->arrivals = reading->announcements = (__s32)udp_queued(sk);
        reading->active_ns = bpf_ktime_get_ns();
        reading->inode = inode;
    }
    return reading;
}

static __always_inline void udp_claim_port(const struct sock *sk)
{
    struct udp_port port = {network_of(sk), local_port_of(sk)};
    const __u64 *known = bpf_map_lookup_elem(&udp_ports, &port);
    const struct sock *owner = known ? (const void *)*known : NULL;

    if (owner == sk || (owner && local_port_of(owner) == port.number && udp_reading_find(owner)))
        return;
    if (bpf_map_update_elem(&udp_ports, &port, &sk, BPF_ANY))
        count_untracked();
}

static __always_inline __u64 seal_of(const struct datagram *datagram, __u64 skb, __u32 generation)
{
    __u64 token = datagram_token(&datagram->tuple, true, datagram->mark);

    return token_mix(token_mix(token, skb), (__u64)generation << 32 | datagram->length) | 1;
}

/* Copies the note's datagram if the note is whole and of this generation. Returns its buffer, or 0. */
VERIFIED_ONCE __u64 note_read(const struct noted_datagram *note, __u32 generation, struct datagram *datagram)
{
    if (!note || !datagram)
        return 0;

    __u64 skb = READ_ONCE(note->skb);

    *datagram = note->datagram;
    return READ_ONCE(note->seal) == seal_of(datagram, skb, generation) ? skb : 0;
}

VERIFIED_ONCE int note_write(struct noted_datagram *note, __u32 generation, const struct datagram *datagram,
                             __u64 skb)
{
    if (note && datagram)
        *note = (struct noted_datagram){*datagram, skb, seal_of(datagram, skb, generation)};
    return 0;
}

VERIFIED_ONCE int udp_look_at_front(__u64 sk_address, struct udp_reading *reading)
{
    if (!reading)
        return 0;

    const struct sock *sk = (const void *)sk_address;
    __u32 generation = READ_ONCE(reading->generation);
    const struct sk_buff *first = udp_first_queued(sk);
    struct datagram datagram = {0};

    if (!first)
        return 0;

    __u64 noted = note_read(&reading->front, generation, &datagram);

    if (noted) {
        if (noted != (__u64)first && udp_first_queued(sk) == first)
            reading->later_front = (__u64)first;
        return 0;
    }

    __u32 queued = udp_queued(sk);

    if (read_arrived(first, &datagram) && udp_first_queued(sk) == first &&
        READ_ONCE(reading->generation) == generation) {
        reading->front_queued = queued;
        note_write(&reading->front, generation, &datagram, (__u64)first);
    }
    return 0;
}

/* Datagrams that were dropped, and runs that were skipped, leave the counts wrong until the next lull. */
static __noinline void udp_note_activity(const struct sock *sk, struct udp_reading *reading, __s32 uncounted)
{
    __u64 now_ns = bpf_ktime_get_ns();

    if ((__s64)(now_ns - reading->active_ns) > (__s64)UDP_QUIET_NS) {
        reading->announcements = (__s32)udp_queued(sk);
        reading->arrivals = reading->announcements - uncounted;
    }
    reading->active_ns = now_ns;
}

/* `datagram` has come off a device, and its namespace is set. */
static __always_inline void udp_announce(const struct sk_buff *skb, struct datagram *datagram)
{
    struct udp_port port = {datagram->tuple.network, datagram->tuple.remote_port};
    const __u64 *owner = bpf_map_lookup_elem(&udp_ports, &port);
    const struct sock *sk = owner ? (const void *)*owner : NULL;
    struct udp_reading *reading = sk ? udp_reading_find(sk) : NULL;

    if (!reading)
        return;

    __u32 generation = READ_ONCE(reading->generation);

    /* It comes off a bridge's port, and then off the bridge. */
    if (reading->announced.seal == seal_of(datagram, (__u64)skb, generation))
        return;
    udp_note_activity(sk, reading, 0);
    __sync_fetch_and_add(&reading->announcements, 1);
    note_write(&reading->announced, generation, datagram, (__u64)skb);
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

    if (reading) {
        udp_note_activity(sk, reading, 1);
        __sync_fetch_and_add(&reading->arrivals, 1);
    } else if (target_waits_on(sk) && (reading = udp_reading_make(sk))) {
        reading->drained = true;
    }
    udp_look_at_front((__u64)sk, reading);
}

/* The buffer of the noted front, if that is the one datagram to have left the queue. */
static __always_inline __u64 udp_front_taken(const struct sock *sk, const struct udp_reading *reading,
                                             __u32 generation, struct datagram *taken)
{
    __u64 skb = note_read(&reading->front, generation, taken);
    __u64 later = READ_ONCE(reading->later_front), first = (__u64)udp_first_queued(sk);

    if (skb == first || (later && later != skb && later != first) ||
        udp_queued(sk) + 1 < reading->front_queued)
        return 0;
    return skb;
}

/* A reader, traced or not, has just taken `length` bytes. With rivals, it is known which datagram that was
 * only if there was one. */
VERIFIED_ONCE int udp_take(__u64 sk_address, struct udp_reading *reading, bool has_rivals, __u32 length,
                           struct datagram *taken)
{
    if (!reading || !taken)
        return 0;

    const struct sock *sk = (const void *)sk_address;
    __u32 generation = READ_ONCE(reading->generation);
    __u64 skb = udp_front_taken(sk, reading, generation, taken);

    if (!skb) {
        skb = note_read(&reading->announced, generation, taken);
        if (READ_ONCE(reading->announcements) != 1 || taken->length != length)
            skb = 0;
    }

    __s32 announcements = READ_ONCE(reading->announcements), arrivals = READ_ONCE(reading->arrivals);

    if (has_rivals && (arrivals > announcements ? arrivals : announcements) != 1)
        skb = 0;

    /* A rival that finishes at this moment lowers the counts only after it has ended the generation. */
    reading->later_front = 0;
    if (__sync_fetch_and_add(&reading->generation, 1) != generation)
        skb = 0;
    taken->present = skb != 0;
    __sync_fetch_and_add(&reading->arrivals, -1);

    /* Those that were announced before it and have not come were dropped, or were another socket's. */
    bool was_last = skb && reading->announced.skb == skb && reading->announced.datagram.mark == taken->mark;

    if (announcements > 0)
        __sync_fetch_and_add(&reading->announcements, was_last ? -announcements : -1);
    reading->active_ns = bpf_ktime_get_ns();
    return udp_look_at_front(sk_address, reading);
}
