/* Measures the unread bytes of a pipe or a Unix socket, without its lock. */
#pragma once

#include "socket_endpoint.h"

/* More buffers than a pipe of 1 MiB or a socket with the default limits can hold. */
#define QUEUE_WALK_MAX 512

#define PIPE_BUFFER_CAN_GROW 0x10 /* the kernel's PIPE_BUF_FLAG_CAN_MERGE */

struct queue_walk {
    const struct pipe_buffer *buffers;
    __u32 tail, mask;
    const struct sk_buff *skb, *end;
    const struct sock *writer; /* if set, only its buffers count */
    __u32 bytes;
};

static __always_inline const struct pipe_buffer *pipe_slot(const struct pipe_buffer *buffers, __u32 slot)
{
    return (const void *)buffers + slot * (__u64)bpf_core_type_size(struct pipe_buffer);
}

static __always_inline __u32 pipe_slot_length(const struct pipe_buffer *buffers, __u32 slot)
{
    const struct pipe_buffer *buffer = pipe_slot(buffers, slot);

    return BPF_CORE_READ(buffer, len);
}

static __always_inline __u32 bytes_consumed(const struct sk_buff *skb)
{
    const struct unix_skb_parms *parms = (const void *)skb + bpf_core_field_offset(skb->cb);

    return BPF_CORE_READ(parms, consumed);
}

static long add_pipe_buffer(__u32 index, struct queue_walk *walk)
{
    walk->bytes += pipe_slot_length(walk->buffers, (walk->tail + index) & walk->mask);
    return 0;
}

VERIFIED_ONCE __u32 pipe_queued(__u64 address)
{
    const struct pipe_inode_info *pipe = (const void *)address;
    struct queue_walk walk = {.tail = BPF_CORE_READ(pipe, tail)};
    __u32 count = BPF_CORE_READ(pipe, head) - walk.tail;

    if (!count)
        return 0;
    if (count > QUEUE_WALK_MAX)
        return QUEUE_UNKNOWN;
    walk.buffers = BPF_CORE_READ(pipe, bufs);
    walk.mask = BPF_CORE_READ(pipe, ring_size) - 1;
    bpf_loop(count, add_pipe_buffer, &walk, 0);
    return walk.bytes;
}

static __always_inline __u16 mark_of(__u32 slot, __u32 offset)
{
    return 1 + token_mix(secret, (__u64)slot << 32 | offset) % 0xffff;
}

/* A write fills a new slot or extends the last, whose end stays as it is when it is read. */
VERIFIED_ONCE int pipe_read_marks(__u64 address, struct pipe_marks *marks)
{
    if (!marks)
        return 0;

    const struct pipe_inode_info *pipe = (const void *)address;
    const struct pipe_buffer *buffers = BPF_CORE_READ(pipe, bufs);
    __u32 head = BPF_CORE_READ(pipe, head), tail = BPF_CORE_READ(pipe, tail);
    __u32 mask = BPF_CORE_READ(pipe, ring_size) - 1;
    const struct pipe_buffer *first = pipe_slot(buffers, tail & mask);
    const struct pipe_buffer *last = pipe_slot(buffers, (head - 1) & mask);
    bool can_grow = BPF_CORE_READ(last, flags) & PIPE_BUFFER_CAN_GROW;

    /* A FIFO starts again when it is reopened, and that is no write. */
    if (!head)
        return 0;
    marks->written = mark_of(head, can_grow ? BPF_CORE_READ(last, offset) + BPF_CORE_READ(last, len) : 0);
    marks->taken = mark_of(tail, head == tail ? 0 : BPF_CORE_READ(first, offset));
    return 0;
}

static long add_socket_buffer(__u32 index __attribute__((unused)), struct queue_walk *walk)
{
    const struct sk_buff *skb = walk->skb;

    if (!skb || skb == walk->end)
        return 1;
    if (!walk->writer || BPF_CORE_READ(skb, sk) == walk->writer)
        walk->bytes += BPF_CORE_READ(skb, len) - bytes_consumed(skb);
    walk->skb = BPF_CORE_READ(skb, next);
    return 0;
}

/* The walk takes no lock. If a reader unlinks a buffer under it, it does not reach the end of the list. */
VERIFIED_ONCE __u32 unix_queued(__u64 reader_address, __u64 writer_address)
{
    const struct sock *reader = (const void *)reader_address;
    struct queue_walk walk = {
        .skb = BPF_CORE_READ(reader, sk_receive_queue.next),
        .end = (const void *)reader + bpf_core_field_offset(reader->sk_receive_queue),
        .writer = (const void *)writer_address,
    };

    if (walk.skb != walk.end)
        bpf_loop(QUEUE_WALK_MAX, add_socket_buffer, &walk, 0);
    return walk.skb == walk.end ? walk.bytes : QUEUE_UNKNOWN;
}

/* A socket is charged for what it sent until that has been read, on top of a count of one. */
static __always_inline __u32 charge_of(const struct sock *sk)
{
    return BPF_CORE_READ(sk, sk_wmem_alloc.refs.counter) - 1;
}

/* For a sender of datagrams, 0 means that no reader anywhere has yet to be given one. */
static __always_inline __u32 queue_length(const struct link_queue *queue)
{
    if (queue->pipe)
        return pipe_queued((__u64)queue->pipe);

    bool sends_datagrams = queue->writer && queue->sending;

    if (sends_datagrams && !charge_of(queue->writer))
        return 0;

    __u32 bytes = queue->reader ? unix_queued((__u64)queue->reader, (__u64)queue->writer) : QUEUE_UNKNOWN;

    return sends_datagrams && !bytes ? QUEUE_UNKNOWN : bytes;
}

/* Changes when anything is written or read. It takes constant time. */
VERIFIED_ONCE __u64 queue_fingerprint(const struct link_queue *queue)
{
    if (!queue)
        return 0;

    const struct pipe_inode_info *pipe = queue->pipe;
    const struct sock *reader = queue->reader;

    if (pipe) {
        __u32 head = BPF_CORE_READ(pipe, head), tail = BPF_CORE_READ(pipe, tail);
        __u64 slots = (__u64)head << 32 | tail;

        if (head == tail)
            return slots;

        const struct pipe_buffer *buffers = BPF_CORE_READ(pipe, bufs);
        __u32 mask = BPF_CORE_READ(pipe, ring_size) - 1;

        return token_mix(token_mix(slots, pipe_slot_length(buffers, tail & mask)),
                         pipe_slot_length(buffers, (head - 1) & mask));
    }
    if (!reader)
        return charge_of(queue->writer);

    __u32 count = BPF_CORE_READ(reader, sk_receive_queue.qlen);

    if (!count)
        return 0;

    const struct sk_buff *first = BPF_CORE_READ(reader, sk_receive_queue.next);
    __u64 last = (__u64)BPF_CORE_READ(reader, sk_receive_queue.prev);

    return token_mix(token_mix((__u64)first, last), (__u64)count << 32 | bytes_consumed(first));
}

/* A measure counts only if it stood still from before it was taken until the record had its place.
 * Returns 0 if the record did not fit. */
VERIFIED_ONCE int emit_link_record(struct target *target, const struct link_queue *queue, __u16 kind,
                                   __u64 endpoint, __u32 length)
{
    if (!target || !queue || !endpoint)
        return 0;

    struct pipe_marks marks = {0}, later = {0};

    if (queue->pipe)
        pipe_read_marks((__u64)queue->pipe, &marks);

    __u64 before = queue_fingerprint(queue);
    __u32 queued = queue_length(queue);
    struct socket_record *record = note_reserve(target, kind, endpoint, length);

    if (!record)
        return 0;
    record->queued = queue_fingerprint(queue) == before ? queued : QUEUE_UNKNOWN;
    if (queue->pipe) {
        pipe_read_marks((__u64)queue->pipe, &later);
        record->marks.written = later.written == marks.written ? marks.written : 0;
        record->marks.taken = later.taken == marks.taken ? marks.taken : 0;
    } else if (queue->reader) {
        record->reader_inode = inode_of_socket(queue->reader);
    }
    record_submit(&record->header);
    return 1;
}
