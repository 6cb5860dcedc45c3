/* The records of the probes that see messages. None of them holds a byte of a payload. */
#pragma once

#include "record.h"

enum socket_record_kind {
    SOCKET_ENDPOINT = RECORD_MODULE_FIRST, /* struct endpoint_record */
    /* struct socket_record. A stream's send is stamped as it begins, and its end says what became of it. */
    SOCKET_SEND_BEGIN,
    SOCKET_SEND_END,
    SOCKET_SEND, /* a UDP datagram */
    SOCKET_RECEIVE_BEGIN,
    SOCKET_RECEIVE,
    SOCKET_PEEK,
    SOCKET_UNPLACED_RECEIVE, /* something was received, from a position that is not known */
    WIRE_PACKET,             /* struct packet_record */
    SOCKET_COMPLETION,       /* struct completion_record */
    SOCKET_PROGRESS,         /* struct progress_record */
};

enum channel_kind {
    CHANNEL_NONE,
    CHANNEL_TCP,
    CHANNEL_UDP,
    CHANNEL_UNIX_STREAM,
    CHANNEL_UNIX_DATAGRAM,
    CHANNEL_PIPE,
    CHANNEL_OTHER_IP, /* MPTCP, SCTP, or TCP under a layer that reads ahead of the program */
};

/* An IPv4 address is ::ffff:a.b.c.d. Ports are in the host's byte order. */
struct ip_tuple {
    __u32 local[4], remote[4];
    __u16 local_port, remote_port;
    __u32 protocol;
    __u64 network; /* the namespace's cookie, which is never used again */
};

/* One direction of a pipe, or of the traffic between two Unix sockets. */
struct local_link {
    __u64 key;
    /* Tells the link from an earlier one with the same key; 0 if the writer has closed its socket. */
    __u32 writer_inode;
    __u32 sending;
};

enum endpoint_trait {
    ENDPOINT_BY_NAME = 1 << 0, /* Unix datagrams for a name, which may stand for one socket after another */
    ENDPOINT_LOOPED = 1 << 1,  /* UDP through the loopback device */
};

/* What makes an endpoint the one that it is. Unused bytes are zero. */
struct endpoint_identity {
    __u16 kind;   /* enum channel_kind */
    __u16 traits; /* enum endpoint_trait */
    __u32 inode;
    union {
        struct ip_tuple ip;
        struct local_link link;
    };
};

#define UNIX_NAME_SIZE 112

/* An endpoint is described before any record that names it, and again whenever it is named this long after
 * its last description. So both sides can forget idle endpoints without telling each other. */
#define ENDPOINT_DESCRIPTION_LIFE_NS 5000000000LL

/* Where the two directions of a TCP connection stood when it was seen. */
struct tcp_numbers {
    __u32 send_seq, receive_seq;
    /* Of each direction's first byte. `send_origin` is one less at the end that sent the first SYN. */
    __u32 send_origin, receive_origin;
};

struct endpoint_record {
    struct record_header header;
    __u64 endpoint;
    struct endpoint_identity identity;
    struct tcp_numbers first;
    char name[UNIX_NAME_SIZE]; /* an abstract name starts with a NUL */
};

#define QUEUE_UNKNOWN 0xffffffffU

/* Digests of where a pipe's two ends stand. Each changes when anyone writes or reads, and is 0 if unknown. */
struct pipe_marks {
    __u16 written, taken;
};

struct socket_record {
    struct record_header header;
    __u64 endpoint; /* 0 at the beginning of a send that has yet to connect */
    union {
        __u32 seq;   /* TCP: the first byte, or at a send's end the next to be written */
        __u64 token; /* UDP */
        /* Links, as the record took its place in the ring. */
        struct {
            __u32 queued; /* the unread bytes */
            union {
                struct pipe_marks marks;
                __u32 reader_inode; /* 0 if the Unix socket is closed, or yet to be accepted */
            };
        };
    };
    __u32 length; /* 0 at the end of a call that moved nothing */
    __u32 call;   /* equal in the two records of one call, and unique among the calls under way */
};

/* A TCP receive that io_uring has finished. It becomes an event once the program knows of it. */
struct completion_record {
    struct record_header header;
    __u64 endpoint, ring;
    __u32 copied_seq; /* after the socket's latest copy, which may be a later request's */
    __u32 length;
    __u32 number; /* among the ring's completions, from 1 */
    __u8 peeked;
    __u8 shares_copy; /* the socket has had another completion since that copy */
};

/* The program knows of this many of the ring's completions. */
struct progress_record {
    struct record_header header;
    __u64 ring;
    __u32 completions;
};

#define PACKET_HEADERS_MAX 80

struct packet_record {
    struct record_header header;
    __u32 length;     /* of the whole packet, from its IP header on */
    __u16 connection; /* differs between successive connections with the same addresses */
    __u8 captured;
    __u8 outgoing;
    __u8 headers[PACKET_HEADERS_MAX];
};

/* Tokens made with this are stored and compared across hosts, so it must never change. */
static inline __u64 token_mix(__u64 state, __u64 word)
{
    state = (state ^ word) * 0x9e3779b97f4a7c15ULL;
    return state ^ (state >> 29);
}

static inline __u64 token_of_address(const __u32 *address, __u16 port)
{
    __u64 state = token_mix(port + 1, (__u64)address[0] << 32 | address[1]);

    return token_mix(state, (__u64)address[2] << 32 | address[3]);
}

/* Never 0. `mark` is what tells this datagram from the others between the same two ports. */
static inline __u64 datagram_token(const struct ip_tuple *tuple, _Bool outgoing, __u64 mark)
{
    __u64 local = token_of_address(tuple->local, tuple->local_port);
    __u64 remote = token_of_address(tuple->remote, tuple->remote_port);
    __u64 route = outgoing ? token_mix(local * 3, remote) : token_mix(remote * 3, local);

    return token_mix(route, mark) | 1;
}
