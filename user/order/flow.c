#include "order/flow.h"

enum {
    /* Threads that share a socket can be stamped in another order than their bytes, by about this many. */
    REORDERED_MAX = 16,
    /* Kept however old they are, for a reader that was paused. */
    ALWAYS_KEPT = 64,
};

/* The most that one call can send. */
#define OPEN_LENGTH_MAX INT64_C(0x7ffff000)

/* Of the 64-bit positions that a sequence number can stand for, the one nearest to the last send. */
static uint64_t unwrap(const struct flow *flow, const struct message *message)
{
    if (message->endpoint->transport != TRANSPORT_TCP || !RING_COUNT(flow->ranges))
        return message->position;

    uint64_t near = RING_LAST(flow->ranges).start;

    return near + (uint64_t)(int32_t)(uint32_t)(message->position - near);
}

static int64_t past(uint64_t position, const struct flow_range *range)
{
    return (int64_t)(position - range->start);
}

void flow_add(struct flow *flow, struct sent_pool *pool, const struct message *send, uint32_t sent)
{
    struct flow_range range = {unwrap(flow, send), send->length, sent_hold(pool, sent)};
    uint32_t writer = sent_at(pool, sent)->origin.process;
    size_t at = flow->ranges.tail;

    flow->several_writers |= flow->ranges.tail && writer != flow->writer;
    flow->writer = writer;
    *RING_ADD(flow->ranges) = range;
    for (; at > flow->ranges.head && past(range.start, &RING_AT(flow->ranges, at - 1)) < 0; at--)
        RING_AT(flow->ranges, at) = RING_AT(flow->ranges, at - 1);
    RING_AT(flow->ranges, at) = range;
}

/* The number after the last range that begins at or before the position. */
static size_t upper_bound(const struct flow *flow, uint64_t position)
{
    size_t low = flow->ranges.head;
    size_t high = flow->ranges.tail;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (past(position, &RING_AT(flow->ranges, middle)) >= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Calls that overlap in time may read one position, and then nobody knows whose bytes went first. */
static bool contested(const struct flow *flow, const struct sent_pool *pool, size_t number)
{
    const struct flow_range *own = &RING_AT(flow->ranges, number);
    size_t from = number - flow->ranges.head > REORDERED_MAX ? number - REORDERED_MAX : flow->ranges.head;

    for (size_t at = from; at < flow->ranges.tail && at <= number + REORDERED_MAX; at++) {
        const struct flow_range *other = &RING_AT(flow->ranges, at);
        bool overlap = at < number ? past(own->start, other) < other->length || own->start == other->start
                                   : past(other->start, own) < own->length;

        if (overlap && sent_at(pool, other->sent)->origin.process != sent_at(pool, own->sent)->origin.process)
            return true;
    }
    return false;
}

static enum flow_fit fit_of(const struct flow *flow, const struct sent_pool *pool,
                            const struct flow_range *range, uint64_t first, uint64_t last)
{
    if (sent_at(pool, range->sent)->weakened && (!range->length || flow->several_readers))
        return FLOW_NONE;
    if (!range->length)
        return !flow->several_writers && past(last, range) < OPEN_LENGTH_MAX ? FLOW_OPEN : FLOW_NONE;
    if (past(last, range) < range->length)
        return FLOW_HOLDS;
    /* A read that waits for more lets other readers in, so only its last byte is certainly its own. */
    return !flow->several_readers && past(first, range) < range->length ? FLOW_EARLIER : FLOW_NONE;
}

/* The recorder has chosen the send already, so no other will do. */
static struct flow_answer find_resolved(const struct flow *flow, const struct sent_pool *pool,
                                        const struct query *query, uint64_t last)
{
    size_t after = upper_bound(flow, last);
    const struct flow_range *range = after == flow->ranges.head ? NULL : &RING_AT(flow->ranges, after - 1);

    if (!range || past(last, range) >= (range->length ? range->length : OPEN_LENGTH_MAX) ||
        sent_too_late(sent_at(pool, range->sent), query))
        return (struct flow_answer){FLOW_NONE, 0, true};
    return (struct flow_answer){FLOW_HOLDS, after - 1, true};
}

struct flow_answer flow_find(const struct flow *flow, const struct sent_pool *pool, const struct query *query)
{
    const struct message *receive = &query->event->receive;
    struct flow_answer answer = {FLOW_NONE, 0, false};

    if (!RING_COUNT(flow->ranges) || !receive->length)
        return answer;

    uint64_t first = unwrap(flow, receive);
    uint64_t last = first + receive->length - 1;

    if (receive->endpoint->flags & ENDPOINT_RESOLVED)
        return find_resolved(flow, pool, query, last);

    size_t after = upper_bound(flow, last);

    answer.final = after != flow->ranges.tail ||
                   sent_at(pool, RING_LAST(flow->ranges).sent)->recorder == query->recorder;
    for (size_t at = after; at > flow->ranges.head && after - at < REORDERED_MAX; at--) {
        const struct flow_range *range = &RING_AT(flow->ranges, at - 1);
        enum flow_fit fit = fit_of(flow, pool, range, first, last);

        if (fit == FLOW_NONE || sent_too_late(sent_at(pool, range->sent), query) ||
            (flow->several_writers && contested(flow, pool, at - 1)))
            continue;
        return (struct flow_answer){fit, at - 1, answer.final || fit == FLOW_HOLDS};
    }
    return answer;
}

static void drop_first(struct flow *flow, struct sent_pool *pool)
{
    sent_release(pool, RING_FIRST(flow->ranges).sent);
    flow->ranges.head++;
}

struct match flow_take(struct flow *flow, struct sent_pool *pool, struct flow_answer answer)
{
    if (answer.fit == FLOW_NONE)
        return NO_MATCH;
    flow->read_from = true;
    while (answer.range - flow->ranges.head > REORDERED_MAX)
        drop_first(flow, pool);
    return (struct match){sent_hold(pool, RING_AT(flow->ranges, answer.range).sent),
                          answer.fit == FLOW_EARLIER};
}

void flow_forget(struct flow *flow, struct sent_pool *pool, int64_t before_ns, size_t most)
{
    while (RING_COUNT(flow->ranges) > most)
        drop_first(flow, pool);
    while (RING_COUNT(flow->ranges) > ALWAYS_KEPT &&
           sent_at(pool, RING_FIRST(flow->ranges).sent)->order_ns < before_ns)
        drop_first(flow, pool);
}

void flow_free(struct flow *flow, struct sent_pool *pool)
{
    while (RING_COUNT(flow->ranges))
        drop_first(flow, pool);
    RING_FREE(flow->ranges);
}
