/* Pipes and Unix sockets. The kernel does not number their bytes, so each record says how many are waiting,
 * and user/capture/socket_link.c works out the positions. */
#pragma once

#include "socket_endpoint.h"

/* Keeps kernel addresses from showing in the keys of links. */
const volatile __u64 link_secret;

/* More buffers than a pipe of 1 MiB or a socket with the default limits can hold. */
#define QUEUE_WALK_MAX 512

struct queue_walk {
    const struct pipe_buffer *buffers;
    __u32 tail, mask;
    const struct sk_buff *skb, *end;
    const struct sock *writer; /* if set, only its buffers count */
    __u32 bytes;
};

static long add_pipe_buffer(__u32 index, struct queue_walk *walk)
{
    __u64 offset = ((walk->tail + index) & walk->mask) * (__u64)bpf_core_type_size(struct pipe_buffer);
    const struct pipe_buffer *buffer = (const void *)walk->buffers + offset;

    walk->bytes += BPF_CORE_READ(buffer, len);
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
    /* A slot that a reader freed meanwhile may have been filled again. */
    return BPF_CORE_READ(pipe, tail) == walk.tail ? walk.bytes : QUEUE_UNKNOWN;
}

static long add_socket_buffer(__u32 index __attribute__((unused)), struct queue_walk *walk)
{
    const struct sk_buff *skb = walk->skb;

    if (!skb || skb == walk->end)
        return 1;

    const struct unix_skb_parms *parms = (const void *)skb + bpf_core_field_offset(skb->cb);

    if (!walk->writer || BPF_CORE_READ(skb, sk) == walk->writer)
        walk->bytes += BPF_CORE_READ(skb, len) - BPF_CORE_READ(parms, consumed);
    walk->skb = BPF_CORE_READ(skb, next);
    return 0;
}

/* The walk takes no lock. If a reader unlinks a buffer under it, it does not reach the end of the list. */
VERIFIED_ONCE __u32 walk_unix_queue(__u64 reader_address, __u64 writer_address)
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

static __always_inline __u32 unix_queued(const struct sock *reader, const struct sock *writer)
{
    return walk_unix_queue((__u64)reader, (__u64)writer);
}

static __always_inline struct sock *unix_peer(const struct sock *sk)
{
    return BPF_CORE_READ((const struct unix_sock *)sk, peer);
}

static __always_inline __u32 inode_of_socket(const struct sock *sk)
{
    return BPF_CORE_READ(sk, sk_socket, file, f_inode, i_ino);
}

/* Puts the name in a struct sockaddr_un into the thread's buffer, padded with zeros. */
static __noinline void unix_name_read(struct thread *thread, const char *address, __u64 size, bool from_user)
{
    char *name = thread->name.text;

    __builtin_memset(thread->name.words, 0, sizeof(thread->name));
    size -= sizeof(__u16);
    barrier_var(size);
    if (!address || size >= UNIX_NAME_SIZE - 1)
        return;
    if (from_user)
        bpf_probe_read_user(name, size, address + sizeof(__u16));
    else
        bpf_probe_read_kernel(name, size, address + sizeof(__u16));
    if (!name[0] || !from_user)
        return;
    /* A path ends at its NUL, whatever the program left behind that. */
    __builtin_memset(thread->name.words, 0, sizeof(thread->name));
    bpf_probe_read_user_str(name, size + 1, address + sizeof(__u16));
}

static __always_inline bool unix_name_of(struct thread *thread, const struct sock *sk)
{
    const struct unix_address *address = BPF_CORE_READ((const struct unix_sock *)sk, addr);
    const char *name = address ? (const char *)address + bpf_core_field_offset(address->name) : NULL;

    unix_name_read(thread, name, (__u32)BPF_CORE_READ(address, len), false);
    return address;
}

/* Both ends know these even before the connection is accepted, and after the writer has closed it. */
static __always_inline __u64 stream_key(const struct sock *writer, const struct sock *reader)
{
    __u64 key = token_mix(token_mix(link_secret, (__u64)writer), (__u64)reader);

    key = token_mix(key, (__u32)BPF_CORE_READ(writer, sk_peer_pid, numbers[0].nr));
    return token_mix(key, (__u32)BPF_CORE_READ(reader, sk_peer_pid, numbers[0].nr));
}

/* A sender knows the receiver only by its name, which is in the thread's buffer. */
static __always_inline __u64 datagram_key(const struct thread *thread, const struct sock *writer)
{
    __u64 key = token_mix(link_secret, (__u64)writer);

    for (int i = 0; i < UNIX_NAME_SIZE / 8; i++)
        key = token_mix(key, thread->name.words[i]);
    return key;
}

/* The endpoint for one direction of a pipe or a Unix stream. */
static __noinline __u64 stream_endpoint(struct target *target, struct thread *thread,
                                        const struct channel *channel, bool sending)
{
    struct local_link *link = &thread->sighting.identity.link;

    sight(&thread->sighting, channel);
    link->sending = sending;
    if (channel->kind == CHANNEL_PIPE) {
        link->key = token_mix(token_mix(link_secret, (__u64)channel->pipe), channel->inode);
        return endpoint_id(target, &thread->sighting, NULL);
    }

    const struct sock *peer = unix_peer(channel->sk);

    link->key = sending ? stream_key(channel->sk, peer) : stream_key(peer, channel->sk);
    link->writer_inode = sending ? channel->inode : inode_of_socket(peer);
    if (!unix_name_of(thread, peer))
        unix_name_of(thread, channel->sk);
    return endpoint_id(target, &thread->sighting, &thread->name);
}

/* Reads the destination that the current call names, if it names one. */
static __always_inline bool read_destination(struct thread *thread, int number)
{
    const struct pt_regs___call *registers = current_registers();
    struct user_message message = {0};

    if (number == __NR_sendto) {
        message.name = registers->r8;
        message.name_length = registers->r9;
    } else if (number == __NR_sendmsg || number == __NR_sendmmsg) {
        bpf_probe_read_user(&message, offsetof(struct user_message, vector), (const void *)registers->si);
    }
    if (!message.name || !message.name_length)
        return false;
    unix_name_read(thread, (const char *)message.name, message.name_length, true);
    return true;
}

static __noinline __u64 datagram_send_endpoint(struct target *target, struct thread *thread, int number)
{
    const struct channel *channel = &thread->send.channel;

    if (read_destination(thread, number))
        thread->queue = NULL;
    else
        unix_name_of(thread, thread->queue);
    sight(&thread->sighting, channel);
    thread->sighting.identity.link = (struct local_link){
        .key = datagram_key(thread, channel->sk),
        .writer_inode = channel->inode,
        .sending = true,
    };
    return endpoint_id(target, &thread->sighting, &thread->name);
}

static __noinline __u32 queued_ahead_of_send(const struct thread *thread)
{
    const struct channel *channel = &thread->send.channel;
    const struct sock *sk = channel->sk;

    if (channel->kind == CHANNEL_PIPE)
        return pipe_queued((__u64)channel->pipe);
    /* A socket is charged for what it sent until that is read, on top of a count of one. */
    if (BPF_CORE_READ(sk, sk_wmem_alloc.refs.counter) == 1)
        return 0;
    if (!thread->queue)
        return QUEUE_UNKNOWN;
    return unix_queued(thread->queue, channel->kind == CHANNEL_UNIX_DATAGRAM ? sk : NULL);
}

static __always_inline bool local_send_begin(struct target *target, struct thread *thread, int number)
{
    struct open_send *send = &thread->send;

    thread->queue = send->channel.kind == CHANNEL_PIPE ? NULL : unix_peer(send->channel.sk);
    send->endpoint = send->channel.kind == CHANNEL_UNIX_DATAGRAM
                         ? datagram_send_endpoint(target, thread, number)
                         : stream_endpoint(target, thread, &send->channel, true);

    struct socket_record *record = event_reserve(target, SOCKET_SEND_BEGIN, send->endpoint, 0);

    if (!record)
        return false;
    record->queued.after = queued_ahead_of_send(thread);
    record_submit(&record->header);
    return true;
}

static __always_inline void local_send_end(struct target *target, struct thread *thread, __u32 length)
{
    struct socket_record *record = note_reserve(target, SOCKET_SEND_END, thread->send.endpoint, length);

    if (record) {
        record->queued.after = queued_ahead_of_send(thread);
        record_submit(&record->header);
    }
}

static __always_inline __u32 stream_queued(const struct channel *channel)
{
    return channel->kind == CHANNEL_PIPE ? pipe_queued((__u64)channel->pipe) : unix_queued(channel->sk, NULL);
}

static __always_inline void stream_receive_begin(struct target *target, struct thread *thread,
                                                 const struct channel *channel)
{
    __u64 endpoint = stream_endpoint(target, thread, channel, false);
    struct socket_record *record = endpoint ? note_reserve(target, SOCKET_RECEIVE_BEGIN, endpoint, 0) : NULL;

    if (record) {
        record->queued.after = stream_queued(channel);
        record_submit(&record->header);
    }
}

static __always_inline void stream_received(struct target *target, struct thread *thread,
                                            const struct channel *channel, __u32 length, bool peeked)
{
    __u64 endpoint = stream_endpoint(target, thread, channel, false);
    __u32 before = stream_queued(channel);
    struct socket_record *record =
        event_reserve(target, peeked ? SOCKET_PEEK : SOCKET_RECEIVE, endpoint, length);

    if (record) {
        record->queued.before = before;
        record_submit(&record->header);
    }
}

/* Called as the datagram is copied. Its sender cannot go away yet, and other readers wait for a mutex. */
static __always_inline void unix_datagram_received(struct target *target, struct thread *thread,
                                                   const struct channel *channel, const struct sk_buff *skb,
                                                   bool peeked)
{
    const struct sock *writer = BPF_CORE_READ(skb, sk);

    unix_name_of(thread, channel->sk);
    sight(&thread->sighting, channel);
    thread->sighting.identity.link = (struct local_link){
        .key = datagram_key(thread, writer),
        .writer_inode = inode_of_socket(writer),
    };

    __u64 endpoint = endpoint_id(target, &thread->sighting, &thread->name);
    __u32 before = unix_queued(channel->sk, writer);
    struct socket_record *record =
        event_reserve(target, peeked ? SOCKET_PEEK : SOCKET_RECEIVE, endpoint, BPF_CORE_READ(skb, len));

    if (record) {
        record->queued.before = before;
        record->queued.after = unix_queued(channel->sk, writer);
        record_submit(&record->header);
    }
}
