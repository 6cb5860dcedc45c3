/* The programs of --wire and --wire-hlc, which are loaded only for those options. */
#include "wire_hlc.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

const volatile __u64 watched_network;
const volatile bool packets_are_events;

__u32 target_to_claim_for; /* while claim_open_socket runs */
__u64 packets_dropped;

struct packet_view {
    struct ip_tuple tuple; /* the sender is `local` */
    __u32 ip_size, ip_length;
};

static __always_inline bool view_ip(const struct __sk_buff *skb, struct packet_view *view)
{
    if (skb->protocol == bpf_htons(ETH_P_IP)) {
        struct ipv4_header ip;

        if (bpf_skb_load_bytes(skb, 0, &ip, sizeof(ip)) || bpf_ntohs(ip.fragment) & IPV4_FRAGMENT_OFFSET)
            return false;
        address_from_ipv4(view->tuple.local, ip.source);
        address_from_ipv4(view->tuple.remote, ip.destination);
        view->tuple.protocol = ip.protocol;
        view->ip_size = (ip.version_and_words & 0xf) * 4;
        view->ip_length = bpf_ntohs(ip.length);
        return ip.protocol == IPPROTO_TCP || ip.protocol == IPPROTO_UDP;
    }

    struct ipv6_header ip;

    if (skb->protocol != bpf_htons(ETH_P_IPV6) || bpf_skb_load_bytes(skb, 0, &ip, sizeof(ip)))
        return false;
    __builtin_memcpy(view->tuple.local, ip.source, sizeof(ip.source));
    __builtin_memcpy(view->tuple.remote, ip.destination, sizeof(ip.destination));
    view->tuple.protocol = ip.next;
    view->ip_size = sizeof(ip);
    view->ip_length = ip.length ? sizeof(ip) + bpf_ntohs(ip.length) : 0;
    /* Nothing in the headers tells one UDP datagram of IPv6 from the next. */
    return ip.next == IPPROTO_TCP;
}

static __always_inline void record_packet(const struct __sk_buff *skb, struct target *target,
                                          __u16 connection, __u64 size)
{
    struct packet_record *record = record_try_reserve(target, WIRE_PACKET, sizeof(*record), 0);

    if (!record) {
        __sync_fetch_and_add(&packets_dropped, 1);
        if (packets_are_events)
            count_lost(target);
        return;
    }
    record->length = skb->len;
    record->connection = connection;
    record->outgoing = skb->pkt_type == PACKET_OUTGOING;
    record->captured = size;

    /* Linux 6.1 learns a lower bound from this form of the test, and not from size != 0. */
    __u64 last = size - 1;

    barrier_var(last);
    if (last >= sizeof(record->headers) || bpf_skb_load_bytes(skb, 0, record->headers, last + 1))
        record_discard(&record->header);
    else
        record_submit(&record->header);
}

/* The packet socket's filter. It stamps the headers of the targets' data and puts them into the ring, where
 * they fall in order with all other events. So it passes nothing on to the socket itself. */
SEC("socket")
int filter_packet(struct __sk_buff *skb)
{
    struct packet_view view = {.tuple.network = watched_network};
    struct tcp_header header = {0};

    if (skb->pkt_type == PACKET_OTHERHOST || !view_ip(skb, &view))
        return 0;

    bool tcp = view.tuple.protocol == IPPROTO_TCP;
    __u32 size = tcp ? sizeof(header) : sizeof(struct udp_header);

    if (tcp ? bpf_skb_load_bytes(skb, view.ip_size, &header, sizeof(header))
            : bpf_skb_load_bytes(skb, view.ip_size, &header, sizeof(struct udp_header)))
        return 0;
    if (tcp && view.ip_length == view.ip_size + (header.words >> 4) * 4)
        return 0;
    view.tuple.local_port = bpf_ntohs(header.source);
    view.tuple.remote_port = bpf_ntohs(header.destination);
    if (skb->pkt_type != PACKET_OUTGOING)
        tuple_mirror(&view.tuple);

    const struct owner *owner = tcp ? bpf_map_lookup_elem(&owners, &view.tuple) : port_owner(&view.tuple);
    struct target *target = target_of_owner(owner);

    if (owner && target)
        record_packet(skb, target, owner->connection, view.ip_size + size);
    return 0;
}

SEC("sockops")
int hlc_option(struct bpf_sock_ops *operation)
{
    carry_hlc(operation);
    return 1;
}

/* Run over the files of one process as it becomes a target. */
SEC("iter/task_file")
int claim_open_socket(struct bpf_iter__task_file *context)
{
    const struct file *file = context->file;

    if (file)
        claim_file(file, target_to_claim_for);
    return 0;
}

SEC("tp_btf/inet_sock_set_state")
int BPF_PROG(state_changed, const struct sock *sk, int old_state, int new_state)
{
    if (sk->sk_protocol == IPPROTO_TCP)
        note_state_change(sk, old_state, new_state);
    return 0;
}

SEC("tp_btf/sys_enter")
int BPF_PROG(socket_used, struct pt_regs___call *registers, long number)
{
    if (!call_moves_data(number) && number != __NR_close)
        return 0;

    const struct target *target = current_target();

    if (!target || !call_is_native())
        return 0;

    struct call call = current_call();

    if (number == __NR_close)
        note_close((int)registers->di, target->id);
    claim_file(file_of_fd(call.in_fd), target->id);
    claim_file(file_of_fd(call.out_fd), target->id);
    return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(socket_placed, struct pt_regs___call *registers, long result)
{
    long number = (long)registers->orig_ax;
    bool accepted = number == __NR_accept || number == __NR_accept4;

    if (result < 0 || (!accepted && number != __NR_bind && number != __NR_listen && number != __NR_connect))
        return 0;

    const struct target *target = current_target();

    if (target && call_is_native())
        claim_file(file_of_fd(accepted ? (int)result : (int)registers->di), target->id);
    return 0;
}
