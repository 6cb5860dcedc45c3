/* One event of one process, as recorded: its messages are not matched yet. Whatever an event points to
 * belongs to the batch that it came in. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* In place of a process, variable, site or recorder number. */
#define ID_NONE UINT32_MAX

struct stamp {
    int64_t l;
    uint64_t c;
};

static inline bool stamp_before(struct stamp a, struct stamp b)
{
    return a.l < b.l || (a.l == b.l && a.c < b.c);
}

/* What a source may put in one event, so that it fits a block of a recording. */
enum {
    ASSIGNMENT_TEXT_MAX = 4096, /* bytes of one key or string */
    EVENT_TEXT_MAX = 128 << 10, /* bytes of them all, with their NULs */
    EVENT_ASSIGNMENTS_MAX = 4096,
};

/* Keys and strings come from targets and traces that we do not trust, and end in NUL. No table numbers them,
 * since there is no end to how many a run may see. */
struct assignment {
    int64_t value; /* 0 for a string */
    uint32_t variable;
    const char *key;  /* NULL if the variable has none; the integer 7 is "7" */
    const char *text; /* NULL for an integer */
};

/* Of two keys or two strings, either of which may be NULL. */
static inline bool assignment_texts_equal(const char *a, const char *b)
{
    return a && b ? !strcmp(a, b) : a == b;
}

static inline size_t assignment_text_size(const struct assignment *assignment)
{
    return (assignment->key ? strlen(assignment->key) + 1 : 0) +
           (assignment->text ? strlen(assignment->text) + 1 : 0);
}

/* The values are stored in recordings. */
enum transport {
    /* A message with an id, from a trace line or a fork. The id is `name` followed by `position - 1` in
     * decimal, or `name` alone if `position` is 0. A send's `length` is the number of receives that its own
     * source holds. */
    TRANSPORT_NAMED = 0,
    /* Byte streams: `position` numbers the first byte, alike at both ends (for TCP it is the 32-bit sequence
     * number), and `length` counts the bytes. A send that had not returned when it was recorded has
     * length 0, and stands for the bytes from `position` up to the next send's, or for none if it is
     * weakened. */
    TRANSPORT_TCP = 1,
    TRANSPORT_UNIX_STREAM = 2,
    TRANSPORT_PIPE = 3,
    /* `position` is a token that is equal at both ends, or 0 if the datagram could not be identified, and
     * `length` is its size. Several sends may have one token: see order/datagrams.h. */
    TRANSPORT_UDP = 4,
    /* These are reliable and ordered, so their bytes are numbered as a stream's are. */
    TRANSPORT_UNIX_DATAGRAM = 5,
    TRANSPORT_COUNT
};

struct address {
    uint8_t ip[16]; /* IPv4 as ::ffff:a.b.c.d */
    uint16_t port;
};

/* The values are stored in recordings. */
enum endpoint_flag {
    ENDPOINT_ON_LOOPBACK = 1 << 0, /* UDP that passed the loopback device, so both ends have one scope */
    /* Pipes and Unix sockets whose recorder has done the matching. Each send has positions of its own, and a
     * receive ends within the send that it depends on. */
    ENDPOINT_RESOLVED = 1 << 1,
};

/* One end of a conversation. Its fields never change. */
struct endpoint {
    /* Unique among all recorders and for all time: a reused port is another endpoint. For TRANSPORT_NAMED it
     * is hash_bytes of `name`, and the same at both ends. */
    uint64_t id;
    enum transport transport;
    /* Named: the id's prefix. Otherwise a path to show, or NULL. */
    const char *name;
    /* Where the addresses or the link mean something: a hash of the boot id and, for TCP and UDP, the network
     * namespace. */
    uint64_t scope;
    /* Unix sockets and pipes: what this end's sends go into and its receives come out of, within `scope`; 0
     * if that is not known. */
    uint64_t send_link, receive_link;
    struct address local, remote;
    /* TCP: the next sequence numbers to be written and read when the socket was first seen. */
    uint32_t first_send_seq, first_receive_seq;
    /* TCP: the numbers of each direction's first byte, of which the client's own is one less; 0 if unknown.
     */
    uint32_t send_origin, receive_origin;
    uint32_t flags; /* enum endpoint_flag */
};

struct message {
    const struct endpoint *endpoint;
    uint64_t position;
    uint32_t length;
};

enum event_flag {
    EVENT_HAS_T = 1 << 0,
    EVENT_HAS_HLC = 1 << 1,
    EVENT_START = 1 << 2,
    EVENT_END = 1 << 3,
    EVENT_EXIT = 1 << 4,
    EVENT_SEND = 1 << 5,
    EVENT_RECEIVE = 1 << 6,
    EVENT_LOST = 1 << 7,
    EVENT_WEAKENED = 1 << 8, /* its message's position was not certain, and was moved to the safe side */
};

struct event {
    /* What sources sort by: the lesser of the process's running maximum of `t` and `hlc.l`, of those that it
     * has. It never falls within a process, and is at most the event's l on either clock. */
    int64_t order_ns;
    uint32_t process;
    uint16_t flags;
    uint16_t assignment_count;
    int64_t t_ns;     /* with EVENT_HAS_T */
    struct stamp hlc; /* with EVENT_HAS_HLC */
    const struct assignment *assignments;
    uint32_t site;          /* where the assignments were made, or ID_NONE */
    struct message send;    /* with EVENT_SEND */
    struct message receive; /* with EVENT_RECEIVE */
    uint64_t lost;          /* with EVENT_LOST */
};
