/* Pipes and Unix sockets. The kernel does not number their bytes, so each record says how many are waiting,
 * and user/capture/socket_link.c works out which are whose. */
#pragma once

#include "socket_queue.h"

static __always_inline struct sock *unix_peer(const struct sock *sk)
{
    return BPF_CORE_READ((const struct unix_sock *)sk, peer);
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
    __u64 key = token_mix(token_mix(secret, (__u64)writer), (__u64)reader);

    key = token_mix(key, (__u32)BPF_CORE_READ(writer, sk_peer_pid, numbers[0].nr));
    return token_mix(key, (__u32)BPF_CORE_READ(reader, sk_peer_pid, numbers[0].nr));
}

/* A sender knows the receiver only by its name, which is in the thread's buffer. */
static __always_inline __u64 datagram_key(const struct thread *thread, const struct sock *writer)
{
    __u64 key = token_mix(secret, (__u64)writer);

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
        link->key = token_mix(token_mix(secret, (__u64)channel->pipe), channel->inode);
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

/* The endpoint for a writer's datagrams to the name in the thread's buffer. */
static __noinline __u64 datagram_endpoint(struct target *target, struct thread *thread,
                                          const struct channel *channel, const struct link_queue *queue)
{
    struct endpoint_identity *identity = &thread->sighting.identity;
    const struct sock *sk = channel->sk;

    sight(&thread->sighting, channel);
    identity->link = (struct local_link){
        .key = datagram_key(thread, queue->writer),
        .writer_inode = inode_of_socket(queue->writer),
        .sending = queue->sending,
    };
    if (thread->name.words[0] && BPF_CORE_READ(sk, sk_type) == SOCK_DGRAM)
        identity->traits = ENDPOINT_BY_NAME;
    return endpoint_id(target, &thread->sighting, &thread->name);
}

static __always_inline bool local_send_begin(struct target *target, struct thread *thread, int number)
{
    struct open_send *send = &thread->send;
    struct link_queue *queue = &thread->send_queue;

    *queue = (struct link_queue){.sending = true};
    if (send->channel.kind == CHANNEL_PIPE)
        queue->pipe = send->channel.pipe;
    else
        queue->reader = unix_peer(send->channel.sk);
    if (send->channel.kind == CHANNEL_UNIX_DATAGRAM) {
        queue->writer = send->channel.sk;
        if (!read_destination(thread, number))
            unix_name_of(thread, queue->reader);
        send->endpoint = datagram_endpoint(target, thread, &send->channel, queue);
        /* Its earlier datagrams may wait at a socket that had the name before. */
        if (thread->sighting.identity.traits & ENDPOINT_BY_NAME)
            queue->reader = NULL;
    } else {
        send->endpoint = stream_endpoint(target, thread, &send->channel, true);
    }
    if (emit_link_record(target, queue, SOCKET_SEND_BEGIN, send->endpoint, 0))
        return true;
    count_lost(target);
    return false;
}

static __always_inline void local_send_end(struct target *target, struct thread *thread, __u32 length)
{
    if (!emit_link_record(target, &thread->send_queue, SOCKET_SEND_END, thread->send.endpoint, length))
        count_untracked();
}

static __noinline void stream_receive_prepare(struct target *target, struct thread *thread,
                                              const struct channel *channel)
{
    thread->receive_queue = channel->kind == CHANNEL_PIPE ? (struct link_queue){.pipe = channel->pipe}
                                                          : (struct link_queue){.reader = channel->sk};
    thread->receive_endpoint = stream_endpoint(target, thread, channel, false);
}

static __always_inline void stream_receive_begin(struct target *target, struct thread *thread,
                                                 const struct channel *channel)
{
    stream_receive_prepare(target, thread, channel);
    emit_link_record(target, &thread->receive_queue, SOCKET_RECEIVE_BEGIN, thread->receive_endpoint, 0);
}

/* A read that took nothing is recorded too, since it is no longer a rival of the others. */
static __always_inline void link_receive_end(struct target *target, struct thread *thread, __u32 length,
                                             bool peeked)
{
    if (!emit_link_record(target, &thread->receive_queue, peeked ? SOCKET_PEEK : SOCKET_RECEIVE,
                          thread->receive_endpoint, length) &&
        length)
        count_lost(target);
    thread->receive_endpoint = 0;
}

/* Called as the datagram is copied. Its sender cannot go away yet, and other readers wait for a mutex. */
static __always_inline void unix_datagram_received(struct target *target, struct thread *thread,
                                                   const struct channel *channel, const struct sk_buff *skb,
                                                   bool peeked)
{
    thread->receive_queue = (struct link_queue){.reader = channel->sk, .writer = BPF_CORE_READ(skb, sk)};
    unix_name_of(thread, channel->sk);
    thread->receive_endpoint = datagram_endpoint(target, thread, channel, &thread->receive_queue);
    link_receive_end(target, thread, BPF_CORE_READ(skb, len), peeked);
}
