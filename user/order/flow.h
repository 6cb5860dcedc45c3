/* The sends into one direction of a byte stream, sorted by their first byte. A zeroed flow is empty.
 *
 * A probe stamps a send and then reads the stream's position, so every byte from that position on was written
 * after the stamp. With one writing process it is therefore safe to tie a byte to the last send that begins
 * at or before it. With several, a byte is tied only to a send that alone is known to hold it.
 *
 * A weakened send names a byte that is not before its own. Only a reader of all the bytes up to that one
 * depends on it. */
#pragma once

#include "order/sent.h"

struct flow_range {
    uint64_t start;  /* does not wrap */
    uint32_t length; /* 0 if open-ended */
    uint32_t sent;
};

struct flow {
    RING(struct flow_range) ranges;
    uint32_t writer;
    bool several_writers;
    bool several_readers; /* set by the owner: a receive may lack some of the bytes before it */
    bool read_from;
};

enum flow_fit {
    FLOW_NONE,
    FLOW_EARLIER, /* the receive read from this send, but its last byte is from one that was not seen */
    FLOW_OPEN,    /* the last send that begins early enough is open-ended */
    FLOW_HOLDS,   /* this send holds the last byte */
};

struct flow_answer {
    enum flow_fit fit;
    size_t range; /* its number in the ring */
    bool final;   /* no send that is yet to come can change the answer */
};

void flow_add(struct flow *flow, struct sent_pool *pool, const struct message *send, uint32_t sent);
struct flow_answer flow_find(const struct flow *flow, const struct sent_pool *pool,
                             const struct query *query);

/* Turns the answer into a match, and forgets the sends that lie well before it. */
struct match flow_take(struct flow *flow, struct sent_pool *pool, struct flow_answer answer);

/* Forgets sends from before the time, except for the last few, and all but the last `most`. */
void flow_forget(struct flow *flow, struct sent_pool *pool, int64_t before_ns, size_t most);
void flow_free(struct flow *flow, struct sent_pool *pool);
