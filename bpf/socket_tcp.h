/* TCP: the writer's write_seq and the reader's copied_seq number the same bytes. */
#pragma once

#include "socket_endpoint.h"

static __always_inline __u32 tcp_write_seq(const struct sock *sk)
{
    return BPF_CORE_READ((const struct tcp_sock *)sk, write_seq);
}

static __always_inline __u32 tcp_copied_seq(const struct sock *sk)
{
    return BPF_CORE_READ((const struct tcp_sock *)sk, copied_seq);
}

/* Until then write_seq may yet be chosen, or count a SYN. */
static __always_inline bool tcp_has_connected(const struct sock *sk)
{
    __u8 state = BPF_CORE_READ(sk, __sk_common.skc_state);

    return state != BPF_TCP_CLOSE && state != BPF_TCP_SYN_SENT && state != BPF_TCP_LISTEN;
}

/* Kernel TLS reads ahead of the program, so copied_seq says nothing of what the program has seen. */
static __always_inline bool tcp_is_layered(const struct sock *sk)
{
    return BPF_CORE_READ((const struct inet_connection_sock *)sk, icsk_ulp_ops);
}

static __noinline void tcp_sight(struct sighting *seen, const struct channel *channel)
{
    const struct tcp_sock *tcp = (const struct tcp_sock *)channel->sk;

    sight(seen, channel);
    tuple_of_socket(channel->sk, IPPROTO_TCP, &seen->identity.ip);
    seen->numbers = (struct tcp_numbers){
        .send_seq = tcp_write_seq(channel->sk),
        .receive_seq = tcp_copied_seq(channel->sk),
        .send_origin = BPF_CORE_READ(tcp, snd_una) - (__u32)BPF_CORE_READ(tcp, bytes_acked),
        .receive_origin = BPF_CORE_READ(tcp, rcv_nxt) - (__u32)BPF_CORE_READ(tcp, bytes_received),
    };
    /* A fast open has no numbers for the other direction yet, so its handshake begins another endpoint. */
    if (!seen->numbers.receive_seq)
        seen->identity.inode = ~channel->inode;
}

/* The stamp is taken before write_seq is read, so every byte from that number on left after the stamp. */
static __noinline bool tcp_send_begin(struct target *target, struct sighting *seen, struct open_send *send,
                                      __u32 call)
{
    send->endpoint = 0;
    if (tcp_has_connected(send->channel.sk)) {
        tcp_sight(seen, &send->channel);
        send->endpoint = endpoint_id(target, seen, NULL);
    }

    struct socket_record *record = note_reserve(target, SOCKET_SEND_BEGIN, send->endpoint, 0);

    if (!record) {
        count_lost(target);
        return false;
    }
    record->call = call;
    record->seq = send->seq = tcp_write_seq(send->channel.sk);
    record_submit(&record->header);
    return true;
}

/* `next_seq` is write_seq at a moment when all `length` bytes had been written. */
static __noinline void tcp_send_end(struct target *target, struct sighting *seen, struct open_send *send,
                                    __u64 call_and_length, __u32 next_seq)
{
    __u32 length = (__u32)call_and_length;

    if (length && !send->endpoint) {
        tcp_sight(seen, &send->channel);
        seen->numbers.send_seq = next_seq - length;
        send->endpoint = endpoint_id(target, seen, NULL);
        if (!send->endpoint)
            count_lost(target);
    }

    struct socket_record *record = note_reserve(target, SOCKET_SEND_END, send->endpoint, length);

    if (record) {
        record->call = call_and_length >> 32;
        record->seq = next_seq;
        record_submit(&record->header);
    } else {
        count_untracked();
    }
}

static __always_inline void tcp_call_sent(struct target *target, struct thread *thread, int fd, __u32 length)
{
    struct open_send *send = &thread->send;
    __u32 next_seq = tcp_write_seq(send->channel.sk);
    struct channel now;

    /* Another thread may have closed the socket, and then what was just read is not a sequence number. */
    if (length && next_seq - send->seq != length && (!channel_of_fd(fd, &now) || now.sk != send->channel.sk))
        length = 0;
    tcp_send_end(target, &thread->sighting, send, (__u64)current_call_id() << 32 | length, next_seq);
}

/* Called with the socket locked, just after a copy, so no other reader has moved copied_seq since. */
static __always_inline void tcp_note_copy(struct thread *thread, struct sock *sk)
{
    __u32 seq = tcp_copied_seq(sk);

    /* A splice has stepped over the FIN by now, which takes a number but is no byte. */
    if (BPF_CORE_READ(sk, __sk_common.skc_flags) & SOCK_DONE_BIT &&
        seq == BPF_CORE_READ((const struct tcp_sock *)sk, rcv_nxt))
        seq--;
    thread->seq_moved = thread->copied_from == sk && (thread->seq_moved || thread->copied_seq != seq);
    thread->copied_from = sk;
    thread->copied_seq = seq;
}

static __always_inline void tcp_call_received(struct target *target, struct thread *thread,
                                              const struct channel *channel, __u32 length, bool peeked)
{
    struct sighting *seen = &thread->sighting;
    __u32 first_seq = peeked ? thread->copied_seq : thread->copied_seq - length;

    /* A waiting peek that another reader overtakes goes on from that reader's place. */
    if (thread->copied_from != channel->sk || tcp_is_layered(channel->sk) || (peeked && thread->seq_moved)) {
        emit_unplaced_receive(target, seen, channel, length);
        return;
    }
    thread->copied_from = NULL;
    tcp_sight(seen, channel);
    seen->numbers.receive_seq = first_seq;
    emit_event(target, SOCKET_RECEIVE, endpoint_id(target, seen, NULL), first_seq, length);
}
