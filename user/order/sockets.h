/* What the matcher knows of each socket and pipe end, and the untraced peers that they talked to. Idle ones
 * are forgotten once there are many. A zeroed table is empty. */
#pragma once

#include "base/map.h"
#include "order/flow.h"
#include "order/order.h"

/* The sequence numbers that one direction of a connection has been seen to go through. */
struct seq_span {
    uint32_t first;
    uint64_t length;
};

static inline uint32_t seq_span_end(const struct seq_span *span)
{
    return span->first + (uint32_t)span->length;
}

struct socket {
    struct endpoint endpoint; /* owns its name */
    uint32_t process;
    int64_t active_ns;
    uint64_t sends, unmatched;
    bool paired; /* its other end is in the trace */
    struct flow flow;

    /* TCP only. */
    uint64_t peer_id;
    struct seq_span written, read;
    uint32_t reader;           /* the process of the last receive */
    bool shared;               /* its bytes have not all gone to one process, in order */
    bool looked_back;          /* for what it had read before the start */
    struct socket *next_alike; /* with the same addresses */
};

struct socket_table {
    ARRAY(struct socket *) all;
    struct map by_id, by_addresses;
    ARRAY(struct peer) past_peers; /* of forgotten sockets */
    ARRAY(struct peer) peers;
};

struct socket *sockets_find(const struct socket_table *table, uint64_t id);

/* Finds or adds the socket, and notes that it was active. */
struct socket *sockets_touch(struct socket_table *table, const struct endpoint *endpoint,
                             const struct event *event);

/* The first of the TCP sockets whose addresses mirror the endpoint's, or NULL. */
struct socket *sockets_mirroring(const struct socket_table *table, const struct endpoint *endpoint);

void sockets_forget(struct socket_table *table, struct sent_pool *pool, int64_t before_ns);

/* Fills in `peers`. */
void sockets_list_peers(struct socket_table *table);
void sockets_free(struct socket_table *table, struct sent_pool *pool);
