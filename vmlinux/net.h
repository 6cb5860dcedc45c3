/* The kernel types that the message probes use, under the rules of vmlinux.h. */
#pragma once

#include "vmlinux.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct pt_regs___call {
    unsigned long di, si, dx, r10, r8, r9, orig_ax;
};

struct thread_info {
    __u32 status;
};

struct super_block {
    unsigned long s_magic;
};

struct inode {
    unsigned short i_mode;
    unsigned long i_ino;
    struct super_block *i_sb;
    struct pipe_inode_info *i_pipe;
};

struct file {
    struct inode *f_inode;
    void *private_data;
};

struct fdtable {
    unsigned int max_fds;
    struct file **fd;
};

struct files_struct {
    struct fdtable *fdt;
};

struct task_struct___files {
    struct thread_info thread_info;
    struct files_struct *files;
    struct io_uring_task *io_uring;
    void *worker_private;
};

struct bpf_iter__task_file {
    struct file *file;
};

struct pipe_buffer {
    unsigned int offset, len, flags;
};

struct pipe_inode_info {
    unsigned int head, tail, ring_size;
    struct pipe_buffer *bufs;
};

struct list_head {
    struct list_head *next;
};

struct wait_queue_head {
    struct list_head head;
};

struct wait_queue_entry {
    void *private;
    struct list_head entry;
};

struct socket_wq {
    struct wait_queue_head wait;
};

struct net {
    __u64 net_cookie;
};

typedef struct {
    struct net *net;
} possible_net_t;

struct net_device {
    unsigned int flags;
    possible_net_t nd_net;
};

struct in6_addr {
    __u32 words[4];
};

struct sock_common {
    __u32 skc_daddr, skc_rcv_saddr;
    __u16 skc_dport, skc_num;
    unsigned short skc_family;
    unsigned char skc_state;
    possible_net_t skc_net;
    struct in6_addr skc_v6_daddr, skc_v6_rcv_saddr;
    unsigned long skc_flags;
};

struct sk_buff {
    struct sk_buff *next;
    struct net_device *dev;
    struct sock *sk;
    char cb[48];
    unsigned int len, data_len;
    __u8 pkt_type : 3, encapsulation : 1;
    int skb_iif;
    __u16 protocol, transport_header, network_header;
    unsigned int tail, end;
    unsigned char *head, *data;
};

struct skb_shared_info {
    unsigned short gso_size;
};

struct sk_buff_head {
    struct sk_buff *next, *prev;
    __u32 qlen;
};

typedef struct refcount_struct {
    atomic_t refs;
} refcount_t;

struct sock {
    struct sock_common __sk_common;
    struct sk_buff_head sk_receive_queue;
    refcount_t sk_wmem_alloc;
    struct socket_wq *sk_wq;
    __u16 sk_type, sk_protocol;
    int sk_peek_off;
    struct pid *sk_peer_pid;
    struct socket *sk_socket;
};

struct socket {
    struct file *file;
    struct sock *sk;
};

struct inet_sock {
    __u16 inet_sport;
};

struct inet_connection_sock {
    const struct tcp_ulp_ops *icsk_ulp_ops;
};

struct tcp_sock {
    __u32 write_seq, copied_seq, rcv_nxt, snd_una;
    __u64 bytes_acked, bytes_received;
    __u16 urg_data;
};

struct udp_sock {
    struct sk_buff_head reader_queue;
};

struct sockaddr_un {
    unsigned short sun_family;
};

struct unix_address {
    int len;
    struct sockaddr_un name[1];
};

struct unix_sock {
    struct unix_address *addr;
    struct sock *peer;
    struct sk_buff *oob_skb;
};

struct unix_skb_parms {
    __u32 consumed;
};

struct io_uring {
    __u32 head, tail;
};

struct io_rings {
    struct io_uring cq;
};

struct io_rsrc_node {
    unsigned long file_ptr;
};

struct io_rsrc_data {
    unsigned int nr;
    struct io_rsrc_node **nodes;
};

struct io_file_table {
    struct io_rsrc_data data;
};

/* Before Linux 6.13 the table held the files themselves. */
struct io_file_table___flat {
    unsigned long *files;
};

struct io_ring_ctx {
    struct io_rings *rings;
    struct io_file_table file_table;
    unsigned int cached_cq_tail;
};

struct io_cqe {
    int fd;
};

struct io_wq_work {
    int cancel_seq;
};

struct io_worker {
    struct io_wq_work *cur_work;
};

struct io_kiocb {
    struct file *file;
    __u8 opcode;
    __u64 flags;
    struct io_cqe cqe;
    struct io_ring_ctx *ctx;
    struct io_wq_work work;
};

/* It lies over the start of a request that sends or receives on a socket. */
struct io_sr_msg {
    unsigned int msg_flags;
};

struct io_uring_cqe {
    __s32 res;
    __u32 flags;
};

#pragma clang attribute pop

/* The layouts below are part of the system call interface or of a protocol, and do not move. */

struct user_message {
    __u64 name;
    __u32 name_length;
    __u64 vector, vector_length, control, control_length;
    __u32 flags;
};

struct user_message_result {
    struct user_message message;
    __u32 length;
};

struct ipv4_header {
    __u8 version_and_words, service;
    __u16 length, id, fragment;
    __u8 hops, protocol;
    __u16 checksum;
    __u32 source, destination;
};

struct ipv6_header {
    __u32 version_and_flow;
    __u16 length;
    __u8 next, hops;
    __u32 source[4], destination[4];
};

struct ipv6_fragment_header {
    __u8 next, reserved;
    __u16 offset;
    __u32 id;
};

struct udp_header {
    __u16 source, destination, length, checksum;
};

struct tcp_header {
    __u16 source, destination;
    __u32 seq, ack;
    __u8 words, flags;
    __u16 window, checksum, urgent;
};

#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_OFFSET 0xfff8

#define ETH_P_IP   0x0800
#define ETH_P_IPV6 0x86dd

#define AF_UNIX  1
#define AF_INET  2
#define AF_INET6 10

#define SOCK_STREAM 1
#define SOCK_DGRAM  2

#define IPPROTO_TCP      6
#define IPPROTO_UDP      17
#define IPPROTO_FRAGMENT 44
#define IPPROTO_SCTP     132
#define IPPROTO_MPTCP    262

#define EFAULT 14

#define MSG_OOB      0x1
#define MSG_PEEK     0x2
#define MSG_ERRQUEUE 0x2000

#define S_IFMT   0170000
#define S_IFSOCK 0140000
#define S_IFIFO  0010000

#define IFF_LOOPBACK     0x8
#define LOOPBACK_IFINDEX 1

#define PACKET_HOST      0
#define PACKET_OTHERHOST 3
#define PACKET_OUTGOING  4
#define PACKET_LOOPBACK  5

#define SOCK_DONE_BIT (1UL << 1) /* in skc_flags: the peer's FIN has come */
#define TS_COMPAT     0x2        /* in thread_info.status: a 32-bit system call */
#define PF_IO_WORKER  0x10
