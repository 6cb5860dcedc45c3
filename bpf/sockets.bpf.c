/* The probes that see messages. They use only tracepoints, and user/capture/socket_probes.c chooses among
 * those that differ between kernels. Each begins with its cheapest reason to do nothing. */
#include "socket_local.h"
#include "socket_tcp.h"
#include "socket_udp.h"
#include "socket_uring.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Whether io_uring_complete is given the completion, rather than its fields. */
const volatile bool uring_passes_completion;

struct length_sum {
    const struct user_message_result *messages;
    bool one_destination;
    __u32 bytes;
};

static long add_message_length(__u32 index, struct length_sum *sum)
{
    struct user_message_result result;

    if (bpf_probe_read_user(&result, sizeof(result), sum->messages + index))
        return 1;

    bool addressed = sum->one_destination && result.message.name && result.message.name_length;

    if (index == 0 || !addressed)
        sum->bytes += result.length;
    return addressed;
}

/* With `one_destination`, only the messages that certainly went where the first did are counted. */
VERIFIED_ONCE __u32 bytes_moved(int number, long result, bool one_destination)
{
    if (result <= 0)
        return 0;
    if (number != __NR_sendmmsg && number != __NR_recvmmsg)
        return result;

    struct length_sum sum = {(const void *)current_registers()->si, one_destination, 0};

    bpf_loop(result, add_message_length, &sum, 0);
    return sum.bytes;
}

static __always_inline void send_begin(struct target *target, struct thread *thread, const struct call *call)
{
    struct channel *channel = &thread->send.channel;
    bool begun = false;

    if (!channel_of_fd(call->out_fd, channel))
        return;
    if (channel->kind == CHANNEL_TCP) {
        begun = tcp_send_begin(target, &thread->sighting, &thread->send, current_call_id());
    } else if (channel->kind == CHANNEL_UDP) {
        thread->last_token = 0;
        begun = true;
    } else if (channel->kind != CHANNEL_OTHER_IP) {
        begun = local_send_begin(target, thread, call->number);
    }
    if (!begun)
        channel->kind = CHANNEL_NONE;
}

static __always_inline void send_end(struct target *target, struct thread *thread, const struct call *call,
                                     long result)
{
    enum channel_kind kind = thread->send.channel.kind;

    if (kind != CHANNEL_UDP) {
        __u32 length = bytes_moved(call->number, result, kind == CHANNEL_UNIX_DATAGRAM);

        if (kind == CHANNEL_TCP)
            tcp_call_sent(target, thread, call->out_fd, length);
        else
            local_send_end(target, thread, length);
    }
    thread->send.channel.kind = CHANNEL_NONE;
}

static __always_inline void receive_begin(struct target *target, struct thread *thread, int fd)
{
    struct channel channel;

    if (!channel_of_fd(fd, &channel))
        return;
    if (channel.kind == CHANNEL_UDP)
        udp_receive_begin(thread, channel.sk);
    else if (channel.kind == CHANNEL_PIPE || channel.kind == CHANNEL_UNIX_STREAM)
        stream_receive_begin(target, thread, &channel);
}

static __always_inline void receive_end(struct target *target, struct thread *thread, const struct call *call,
                                        long result)
{
    bool peeked = call->flags & MSG_PEEK;
    struct channel channel;

    if (result <= 0 || !channel_of_fd(call->in_fd, &channel))
        return;

    /* Each message of a recvmmsg that peeks sees the same bytes. */
    __u32 length = bytes_moved(call->number, peeked && call->number == __NR_recvmmsg ? 1 : result, false);

    if (!length)
        return;
    if (channel.kind == CHANNEL_TCP)
        tcp_call_received(target, thread, &channel, length, peeked);
    else if (channel.kind == CHANNEL_PIPE || channel.kind == CHANNEL_UNIX_STREAM)
        stream_received(target, thread, &channel, length, peeked);
    else if (channel.kind == CHANNEL_UDP && peeked)
        udp_peeked(target, &channel, length);
    else if (channel.kind == CHANNEL_OTHER_IP)
        emit_unplaced_receive(target, &thread->sighting, &channel, length);
}

SEC("tp_btf/sys_enter")
int BPF_PROG(call_entered, struct pt_regs___call *registers __attribute__((unused)), long number)
{
    if (!call_moves_data(number) && number != __NR_io_uring_enter)
        return 0;

    struct target *target = current_target();
    struct thread *thread = target ? current_thread() : NULL;

    if (!thread)
        return 0;
    if (thread->ring)
        uring_release(target, (__u64)thread->ring, false);

    struct call call = current_call();

    receive_begin(target, thread, call.in_fd);
    send_begin(target, thread, &call);
    return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs___call *registers, long result)
{
    long number = (long)registers->orig_ax;

    if (!call_moves_data(number) && number != __NR_io_uring_enter && number != __NR_socket)
        return 0;

    struct target *target = current_target();
    struct thread *thread = target && call_is_native() ? current_thread() : NULL;
    struct channel made;

    if (!thread)
        return 0;
    if (number == __NR_io_uring_enter) {
        uring_enter_returned(target, thread, result);
    } else if (number == __NR_socket) {
        if (result >= 0 && channel_of_fd((int)result, &made) && made.kind == CHANNEL_UDP)
            udp_created(made.sk);
    } else {
        struct call call = current_call();

        if (thread->send.channel.kind != CHANNEL_NONE)
            send_end(target, thread, &call, result);
        if (thread->awaited)
            udp_receive_end(thread);
        receive_end(target, thread, &call, result);
    }
    return 0;
}

SEC("raw_tp/tcp_rcv_space_adjust")
int BPF_PROG(tcp_copied, struct sock *sk)
{
    struct target *target = current_target();
    struct thread *thread = target ? current_thread() : NULL;

    if (!thread)
        return 0;
    tcp_note_copy(thread, sk);
    if (thread_uses_uring())
        uring_note_copy(target, thread);
    return 0;
}

SEC("tp_btf/skb_copy_datagram_iovec")
int BPF_PROG(buffer_copied, const struct sk_buff *skb)
{
    const struct sock *owner = skb->sk;

    if (!owner || owner->__sk_common.skc_family != AF_UNIX || owner->sk_type == SOCK_STREAM)
        return 0;

    struct target *target = current_target();
    struct thread *thread = target ? current_thread() : NULL;
    struct channel channel;

    if (!thread || !skb->len)
        return 0;

    struct call call = current_call();

    if (channel_of_fd(call.in_fd, &channel) && channel.kind == CHANNEL_UNIX_DATAGRAM)
        unix_datagram_received(target, thread, &channel, skb, call.flags & MSG_PEEK);
    return 0;
}

static __always_inline void datagram_leaving(const struct sk_buff *skb, bool looped_back)
{
    struct target *target = current_target();
    struct thread *thread = target ? current_thread_if_known() : NULL;

    if (thread && thread->send.channel.kind == CHANNEL_UDP &&
        (looped_back || BPF_CORE_READ(skb, sk) == thread->send.channel.sk))
        udp_leaving(target, thread, skb);
}

SEC("tp_btf/net_dev_queue")
int BPF_PROG(packet_queued, const struct sk_buff *skb)
{
    const struct sock *owner = skb->sk;

    if (owner && owner->sk_protocol == IPPROTO_UDP)
        datagram_leaving(skb, false);
    return 0;
}

/* The copy of a multicast for this host can be read before the original reaches a device. */
SEC("tp_btf/netif_rx_entry")
int BPF_PROG(packet_looped_back, const struct sk_buff *skb)
{
    if (BPF_CORE_READ_BITFIELD(skb, pkt_type) == PACKET_LOOPBACK)
        datagram_leaving(skb, true);
    return 0;
}

/* Before Linux 6.3, UDP receives are seen here. */
SEC("raw_tp/consume_skb")
int BPF_PROG(buffer_freed, const struct sk_buff *skb)
{
    struct target *target = current_target();
    struct datagram datagram;
    struct channel channel;

    /* Only UDP's own queue has buffers whose data starts just after a transport header of this size. */
    if (!target || BPF_CORE_READ(skb, data) != BPF_CORE_READ(skb, head) + sizeof(struct udp_header) +
                                                   BPF_CORE_READ(skb, transport_header))
        return 0;

    struct call call = current_call();

    if (call.flags & MSG_PEEK || !channel_of_fd(call.in_fd, &channel) || channel.kind != CHANNEL_UDP ||
        !read_arrived(skb, &datagram) || datagram.seen.identity.ip.remote_port != local_port_of(channel.sk))
        return 0;

    /* The first call that is seen on a socket finds it empty only if it was already waiting. */
    if (!udp_reading_find(channel.sk))
        udp_created(channel.sk);
    udp_emit_received(target, &channel, &datagram, datagram.length);
    udp_note_if_drained(channel.sk);
    return 0;
}

/* From Linux 6.3 on, they are seen by these two. */
SEC("tp_btf/sk_data_ready")
int BPF_PROG(data_arrived, const struct sock *sk)
{
    if (sk->sk_protocol == IPPROTO_UDP && sk->sk_type == SOCK_DGRAM)
        udp_arrived(sk);
    return 0;
}

SEC("tp_btf/sock_recv_length")
int BPF_PROG(data_received, const struct sock *sk, int result, int flags)
{
    if (sk->sk_protocol != IPPROTO_UDP || sk->sk_type != SOCK_DGRAM || result < 0 ||
        flags & (MSG_PEEK | MSG_ERRQUEUE))
        return 0;

    struct udp_reading *reading = udp_reading_find(sk);
    struct target *target = current_target();
    struct datagram datagram = {0};
    struct channel channel;
    bool ours = target && channel_of_fd(current_call().in_fd, &channel) && channel.sk == sk;

    if (reading) {
        reading->strangers |= !ours;
        udp_take_head(sk, reading, &datagram);
    }
    if (ours) {
        udp_emit_received(target, &channel, &datagram, result);
        udp_note_if_drained(sk);
    }
    return 0;
}

static __always_inline int request_submitted(const struct io_kiocb *request)
{
    struct target *target = current_target();
    struct thread *thread = target ? current_thread() : NULL;

    if (thread)
        uring_submitted(target, thread, request);
    return 0;
}

SEC("raw_tp/io_uring_submit_req")
int BPF_PROG(uring_request_submitted, const struct io_kiocb *request)
{
    return request_submitted(request);
}

/* Its name before Linux 6.4. */
SEC("raw_tp/io_uring_submit_sqe")
int BPF_PROG(uring_entry_submitted, const struct io_kiocb *request)
{
    return request_submitted(request);
}

SEC("raw_tp/io_uring_complete")
int uring_request_completed(struct bpf_raw_tracepoint_args *context)
{
    struct target *target = current_target();
    struct thread *thread = target ? current_thread() : NULL;
    const volatile __u64 *arguments = context->args;
    __s32 result;
    __u32 flags;

    if (!thread)
        return 0;
    if (uring_passes_completion) {
        const struct io_uring_cqe *completion = (const void *)arguments[2];

        result = BPF_CORE_READ(completion, res);
        flags = BPF_CORE_READ(completion, flags);
    } else {
        result = (__s32)arguments[3];
        flags = arguments[4];
    }
    uring_completed(target, thread, (void *)arguments[0], (const void *)arguments[1], result, flags);
    return 0;
}
