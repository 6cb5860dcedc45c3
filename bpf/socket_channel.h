/* From a system call's registers to the socket or pipe that it works on, and that socket's addresses. */
#pragma once

#include "net.h"
#include "shared.h"

#include "socket_record.h"

#include <asm/unistd_64.h>
#include <bpf/bpf_endian.h>

/* BPF_PROG passes every program a context that it need not use. */
#pragma clang diagnostic ignored "-Wunused-parameter"

/* The verifier checks such a function once, rather than on every path that calls it, which is most of the
 * time that attaching takes. It must return a number, and take its pointers to be possibly NULL. */
#define VERIFIED_ONCE __noinline

struct channel {
    enum channel_kind kind;
    __u32 inode;
    union {
        struct sock *sk;
        struct pipe_inode_info *pipe;
    };
};

#define NO_FD (-1)

/* A system call that moves data. */
struct call {
    int number;
    int in_fd, out_fd;
    __u32 flags; /* MSG_* */
};

static __always_inline bool call_moves_data(long number)
{
    switch (number) {
    case __NR_read:
    case __NR_readv:
    case __NR_preadv2:
    case __NR_recvfrom:
    case __NR_recvmsg:
    case __NR_recvmmsg:
    case __NR_write:
    case __NR_writev:
    case __NR_pwritev2:
    case __NR_sendto:
    case __NR_sendmsg:
    case __NR_sendmmsg:
    case __NR_sendfile:
    case __NR_splice:
        return true;
    default:
        return false;
    }
}

static __always_inline struct task_struct___files *current_files(void)
{
    return (struct task_struct___files *)bpf_get_current_task_btf();
}

/* 32-bit programs number their system calls differently. */
static __always_inline bool call_is_native(void)
{
    return !(current_files()->thread_info.status & TS_COMPAT);
}

static __always_inline struct pt_regs___call *current_registers(void)
{
    return (struct pt_regs___call *)bpf_task_pt_regs(bpf_get_current_task_btf());
}

/* The system call that the running thread is in. It needs no probe to have seen the call begin. */
static __always_inline struct call current_call(void)
{
    const struct pt_regs___call *registers = current_registers();
    int first = (int)registers->di, third = (int)registers->dx, fourth = (int)registers->r10;
    struct call call = {.number = (int)registers->orig_ax, .in_fd = NO_FD, .out_fd = NO_FD};

    if (!call_is_native())
        return call;
    switch (call.number) {
    case __NR_recvfrom:
    case __NR_recvmmsg:
        call.flags = fourth;
        call.in_fd = first;
        break;
    case __NR_recvmsg:
        call.flags = third;
        call.in_fd = first;
        break;
    case __NR_read:
    case __NR_readv:
    case __NR_preadv2:
        call.in_fd = first;
        break;
    case __NR_splice:
        call.in_fd = first;
        call.out_fd = third;
        break;
    default:
        if (call_moves_data(call.number))
            call.out_fd = first;
    }
    /* Neither of these reads the stream of data. */
    if (call.flags & (MSG_OOB | MSG_ERRQUEUE))
        call.in_fd = NO_FD;
    return call;
}

static __always_inline __u64 read_word(const void *address)
{
    __u64 word = 0;

    bpf_probe_read_kernel(&word, sizeof(word), address);
    return word;
}

/* A tracepoint's argument as a plain number, which may be stored, hashed and given to any function. */
static __always_inline const void *address_of(const void *object)
{
    return (const void *)read_word(&object);
}

static __always_inline struct file *file_of_fd(int fd)
{
    const struct fdtable *table = current_files()->files->fdt;

    if (fd < 0 || (__u32)fd >= table->max_fds)
        return NULL;
    return (struct file *)read_word(BPF_CORE_READ(table, fd) + fd);
}

static __always_inline enum channel_kind kind_of_socket(const struct sock *sk)
{
    __u16 family = BPF_CORE_READ(sk, __sk_common.skc_family);
    __u16 type = BPF_CORE_READ(sk, sk_type);

    if (family == AF_UNIX)
        return type == SOCK_STREAM ? CHANNEL_UNIX_STREAM : CHANNEL_UNIX_DATAGRAM;
    if (family != AF_INET && family != AF_INET6)
        return CHANNEL_NONE;

    __u16 protocol = BPF_CORE_READ(sk, sk_protocol);

    if (protocol == IPPROTO_TCP && type == SOCK_STREAM)
        return CHANNEL_TCP;
    if (protocol == IPPROTO_UDP && type == SOCK_DGRAM)
        return CHANNEL_UDP;
    return protocol == IPPROTO_MPTCP || protocol == IPPROTO_SCTP ? CHANNEL_OTHER_IP : CHANNEL_NONE;
}

static __noinline bool channel_of_file(const struct file *file, struct channel *channel)
{
    *channel = (struct channel){0};
    if (!file)
        return false;

    const struct inode *inode = BPF_CORE_READ(file, f_inode);
    __u16 format = BPF_CORE_READ(inode, i_mode) & S_IFMT;

    if (format == S_IFSOCK) {
        const struct socket *socket = BPF_CORE_READ(file, private_data);

        channel->sk = BPF_CORE_READ(socket, sk);
        channel->kind = kind_of_socket(channel->sk);
    } else if (format == S_IFIFO) {
        channel->pipe = BPF_CORE_READ(inode, i_pipe);
        channel->kind = CHANNEL_PIPE;
    } else {
        return false;
    }
    channel->inode = BPF_CORE_READ(inode, i_ino);
    return channel->kind != CHANNEL_NONE;
}

static __always_inline bool channel_of_fd(int fd, struct channel *channel)
{
    return fd != NO_FD && channel_of_file(file_of_fd(fd), channel);
}

/* A peek is taken to see the front of the queue. SO_PEEK_OFF and urgent data make it look further on. */
static __always_inline bool peek_may_skip(const struct channel *channel)
{
    const struct sock *sk = channel->sk;
    const struct unix_sock *local = (const struct unix_sock *)sk;

    if (channel->kind == CHANNEL_PIPE)
        return false;
    if (BPF_CORE_READ(sk, sk_peek_off) >= 0)
        return true;
    if (channel->kind == CHANNEL_TCP)
        return BPF_CORE_READ((const struct tcp_sock *)sk, urg_data);
    return channel->kind == CHANNEL_UNIX_STREAM && bpf_core_field_exists(local->oob_skb) &&
           BPF_CORE_READ(local, oob_skb);
}

static __always_inline void address_from_ipv4(__u32 *address, __u32 ipv4)
{
    address[0] = address[1] = 0;
    address[2] = bpf_htonl(0xffff);
    address[3] = ipv4;
}

static __always_inline __u64 network_of(const struct sock *sk)
{
    return BPF_CORE_READ(sk, __sk_common.skc_net.net, net_cookie);
}

static __always_inline __u32 inode_of_socket(const struct sock *sk)
{
    return BPF_CORE_READ(sk, sk_socket, file, f_inode, i_ino);
}

static __always_inline __u16 local_port_of(const struct sock *sk)
{
    return bpf_ntohs(BPF_CORE_READ((const struct inet_sock *)sk, inet_sport));
}

static __noinline void tuple_of_socket(const struct sock *sk, __u32 protocol, struct ip_tuple *tuple)
{
    if (bpf_core_field_exists(sk->__sk_common.skc_v6_daddr) &&
        BPF_CORE_READ(sk, __sk_common.skc_family) == AF_INET6) {
        bpf_core_read(tuple->local, sizeof(tuple->local), &sk->__sk_common.skc_v6_rcv_saddr);
        bpf_core_read(tuple->remote, sizeof(tuple->remote), &sk->__sk_common.skc_v6_daddr);
    } else {
        address_from_ipv4(tuple->local, BPF_CORE_READ(sk, __sk_common.skc_rcv_saddr));
        address_from_ipv4(tuple->remote, BPF_CORE_READ(sk, __sk_common.skc_daddr));
    }
    tuple->local_port = local_port_of(sk);
    tuple->remote_port = bpf_ntohs(BPF_CORE_READ(sk, __sk_common.skc_dport));
    tuple->protocol = protocol;
    tuple->network = network_of(sk);
}

/* Turns the view of one end into that of the other. */
static __always_inline void tuple_mirror(struct ip_tuple *tuple)
{
    __u16 port = tuple->local_port;

    tuple->local_port = tuple->remote_port;
    tuple->remote_port = port;
    for (int i = 0; i < 4; i++) {
        __u32 word = tuple->local[i];

        tuple->local[i] = tuple->remote[i];
        tuple->remote[i] = word;
    }
}
