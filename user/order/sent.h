/* What is remembered of a send, shared by number between the matcher and the receives that wait for it.
 * A zeroed pool is empty. */
#pragma once

#include "base/array.h"
#include "order/step.h"

struct sent {
    struct origin origin; /* its stamp, like `hlc`, is known only once the send has been placed */
    struct stamp hlc;
    int64_t order_ns;
    uint64_t endpoint_id;
    uint32_t recorder;
    uint32_t holders;
    bool weakened;
    uint32_t awaited; /* named messages: the receives that its source has yet to give */
};

struct sent_pool {
    ARRAY(struct sent) sents;
    ARRAY(uint32_t) unused;
};

/* The answer to "which send does this receive depend on?". Whoever gets it holds `sent`. */
struct match {
    uint32_t sent; /* ID_NONE if there is none */
    bool weakened;
};

#define NO_MATCH ((struct match){ID_NONE, false})

static inline struct sent *sent_at(const struct sent_pool *pool, uint32_t sent)
{
    return &pool->sents.items[sent];
}

/* The caller is its one holder, and fills it in. */
static inline uint32_t sent_new(struct sent_pool *pool)
{
    uint32_t sent =
        pool->unused.count ? pool->unused.items[--pool->unused.count] : (uint32_t)pool->sents.count;

    ARRAY_EXTEND_TO(pool->sents, sent + (size_t)1);
    sent_at(pool, sent)->holders = 1;
    return sent;
}

static inline uint32_t sent_hold(struct sent_pool *pool, uint32_t sent)
{
    sent_at(pool, sent)->holders++;
    return sent;
}

static inline void sent_release(struct sent_pool *pool, uint32_t sent)
{
    if (!--sent_at(pool, sent)->holders)
        ARRAY_PUSH(pool->unused, sent);
}

/* A receive, as the matcher is asked about it. */
struct query {
    const struct event *event;
    uint32_t recorder;
    uint32_t written; /* TCP: its socket's next sequence number to write, when it happened */
    int64_t epsilon_ns;
    bool last_chance; /* its send will not come any more, so the answer must be given now */
};

/* One recorder has one clock, on which a send is stamped before its receive. */
static inline bool sent_too_late(const struct sent *sent, const struct query *query)
{
    return sent->recorder == query->recorder && sent->order_ns > query->event->order_ns;
}
