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
    __u64 first_name;
    __u32 first_name_length;
};

static long add_message_length(__u32 index, struct length_sum *sum)
{
    struct user_message_result result;

    if (bpf_probe_read_user(&result, sizeof(result), sum->messages + index))
        return 1;

    if (index == 0) {
        sum->first_name = result.message.name;
        sum->first_name_length = result.message.name_length;
    }
    if (sum->one_destination &&
        (result.message.name != sum->first_name || result.message.name_length != sum->first_name_length))
        return 1;
    sum->bytes += result.length;
    return 0;
}

/* With `one_destination`, only the messages that certainly went where the first did are counted. */
VERIFIED_ONCE __u32 bytes_moved(int number, long result, bool one_destination)
{
    if (result <= 0)
        return 0;
    if (number != __NR_sendmmsg && number != __NR_recvmmsg)
        return result;

    struct length_sum sum = {.messages = (const void *)current_registers()->si,
                             .one_destination = one_destination};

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
        thread->sent.token = thread->sent.skb = 0;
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

    /* Each message of a recvmmsg that peeks sees the same bytes. */
    __u32 length =
        bytes_moved(call->number, peeked && call->number == __NR_recvmmsg && result > 0 ? 1 : result, false);

    if (peeked && length && channel_of_fd(call->in_fd, &channel) && peek_may_skip(&channel)) {
        if (thread->receive_endpoint)
            link_receive_end(target, thread, 0, true);
        emit_unplaced_receive(target, &thread->sighting, &channel, length);
        return;
    }
    /* The descriptor may be another file's by now. */
    if (thread->receive_endpoint) {
        link_receive_end(target, thread, length, peeked);
        return;
    }
    if (!length || !channel_of_fd(call->in_fd, &channel))
        return;
    if (channel.kind == CHANNEL_TCP) {
        tcp_call_received(target, thread, &channel, length, peeked);
    } else if (channel.kind == CHANNEL_PIPE || channel.kind == CHANNEL_UNIX_STREAM) {
        stream_receive_prepare(target, thread, &channel);
        link_receive_end(target, thread, length, peeked);
    } else if (channel.kind == CHANNEL_UDP && peeked) {
        udp_peeked(target, thread, &channel, length);
    } else if (channel.kind == CHANNEL_OTHER_IP) {
        emit_unplaced_receive(target, &thread->sighting, &channel, length);
    }
}

/* If a probe of the last call did not run, what it left behind must not be taken for this call's. */
static __always_inline void forget_last_call(struct thread *thread)
{
    thread->send.channel.kind = CHANNEL_NONE;
    thread->receive_endpoint = 0;
    thread->copied_from = NULL;
    if (thread->awaited)
        udp_receive_end(thread);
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
    forget_last_call(thread);
    if (thread->ring)
        uring_report_consumed(target);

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
    bool peeked = call.flags & MSG_PEEK;

    if (channel_of_fd(call.in_fd, &channel) && channel.kind == CHANNEL_UNIX_DATAGRAM &&
        !(peeked && peek_may_skip(&channel)))
        unix_datagram_received(target, thread, &channel, skb, peeked);
    return 0;
}

static __always_inline void datagram_leaving(const struct sk_buff *skb, bool looped_back)
{
    struct target *target = current_target();

    if (!target)
        return;

    struct thread *thread = current_thread_if_known();
    const struct sock *owner = BPF_CORE_READ(skb, sk);
    struct channel channel;

    if (!thread) {
        /* The kernel refused the lookup, unless this is an interrupt's datagram. */
        if (channel_of_fd(current_call().out_fd, &channel) && channel.sk == owner)
            count_untracked();
    } else if (thread->send.channel.kind == CHANNEL_UDP &&
               (looped_back || owner == thread->send.channel.sk)) {
        udp_leaving(target, thread, address_of(skb), looped_back);
    }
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

/* The packet's headers have yet to be located, but its data begins with them. */
static __always_inline bool read_off_device(const struct sk_buff *skb, struct datagram *datagram)
{
    const struct sock *sender = skb->sk;

    if ((sender && sender->sk_protocol != IPPROTO_UDP) ||
        (skb->protocol != bpf_htons(ETH_P_IP) && skb->protocol != bpf_htons(ETH_P_IPV6)) ||
        !read_packet((__u64)address_of(skb), (__u64)BPF_CORE_READ(skb, data), datagram))
        return false;
    datagram->tuple.network = skb->dev->nd_net.net->net_cookie;
    datagram->looped = (skb->dev->flags & IFF_LOOPBACK) != 0;
    return true;
}

/* Before Linux 6.3, these two see where a UDP datagram goes, and its receive. No probe sees it reach a
 * socket, so it is taken to end in any namespace whose device it is addressed to. */
SEC("tp_btf/netif_receive_skb")
int BPF_PROG(packet_forwarded, const struct sk_buff *skb)
{
    const struct sent_datagram *sent = udp_being_sent();
    struct datagram datagram;

    if (sent && read_off_device(skb, &datagram) && udp_is_sent(sent, skb, &datagram))
        udp_note_origin(sent, &datagram.tuple, BPF_CORE_READ_BITFIELD(skb, pkt_type) == PACKET_HOST);
    return 0;
}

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

    if (!channel_of_fd(call.in_fd, &channel) || channel.kind != CHANNEL_UDP ||
        !read_arrived(skb, &datagram) || datagram.tuple.remote_port != local_port_of(channel.sk))
        return 0;

    /* The first call that is seen on a socket finds it empty only if it was already waiting. */
    struct udp_reading *reading = udp_reading_find(channel.sk);

    if (reading)
        __sync_fetch_and_add(&reading->generation, 1);
    else
        udp_created(channel.sk);
    /* A peek frees a buffer only if another reader took it meanwhile, and left no trace here. */
    if (call.flags & MSG_PEEK)
        return 0;
    udp_emit_received(target, &channel, &datagram, datagram.length);
    udp_note_if_drained(channel.sk);
    return 0;
}

/* From Linux 6.3 on, these four do. The first sees a target's datagram on a virtual device while the sender
 * still runs, so its edge does not hang on the probes of the CPU that delivers it. */
SEC("tp_btf/netif_rx")
int BPF_PROG(packet_handed_over, const struct sk_buff *skb)
{
    struct datagram datagram;

    if (udp_being_sent() && read_off_device(skb, &datagram))
        udp_announce(address_of(skb), &datagram);
    return 0;
}

SEC("tp_btf/netif_receive_skb")
int BPF_PROG(packet_arrived, const struct sk_buff *skb)
{
    struct datagram datagram;

    if (read_off_device(skb, &datagram))
        udp_announce(address_of(skb), &datagram);
    return 0;
}

SEC("tp_btf/sk_data_ready")
int BPF_PROG(data_arrived, const struct sock *sk)
{
    if (sk->sk_protocol == IPPROTO_UDP && sk->sk_type == SOCK_DGRAM) {
        udp_follow_to_socket(sk);
        udp_arrived(address_of(sk));
    }
    return 0;
}

SEC("tp_btf/sock_recv_length")
int BPF_PROG(data_received, const struct sock *sk, int result, int flags)
{
    /* A datagram that cannot be copied to the program is gone all the same. */
    if (sk->sk_protocol != IPPROTO_UDP || sk->sk_type != SOCK_DGRAM || (result < 0 && result != -EFAULT) ||
        flags & (MSG_PEEK | MSG_ERRQUEUE))
        return 0;

    struct udp_reading *reading = udp_reading_find(sk);
    struct target *target = current_target();
    struct datagram datagram = {0};
    struct channel channel;
    bool ours = target && channel_of_fd(current_call().in_fd, &channel) && channel.sk == sk;

    if (reading) {
        const struct thread *thread = ours ? current_thread_if_known() : NULL;
        bool is_counted = thread && thread->awaited;

        reading->strangers |= !ours;
        udp_take((__u64)address_of(sk), reading, !is_counted || reading->readers != 1 || reading->strangers,
                 result, &datagram);
    }
    if (ours && result >= 0) {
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
