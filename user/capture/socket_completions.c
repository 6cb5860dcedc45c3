#include "capture/socket_completions.h"

#include "base/nanos.h"

enum {
    HELD_MAX = 1 << 16, /* the largest completion queue */
    RINGS_ALWAYS_KEPT = 1024,
};

#define IDLE_NS (60 * SECOND)

static struct completion_ring *find_ring(const struct completions *table, uint64_t ring, uint32_t target)
{
    uint64_t index = map_get(&table->by_ring, ring, target);

    return index == MAP_ABSENT ? NULL : &table->rings.items[index];
}

/* The kernel makes all the copies of a batch before it posts their completions, in the same order. So the
 * batch's earlier receives on this socket lie before the bytes that this one took. */
static void move_batch_back(struct completion_ring *ring, const struct completion *last, uint32_t taken)
{
    for (size_t at = ring->held.tail; at != ring->held.head; at--) {
        struct completion *earlier = &RING_AT(ring->held, at - 1);

        if (earlier->endpoint.id != last->endpoint.id)
            continue;
        if (earlier->copied_seq != last->copied_seq)
            break;
        earlier->seq -= taken;
    }
}

void completions_hold(struct completions *table, const struct completion_record *record,
                      const struct endpoint *endpoint)
{
    struct completion_ring *ring = find_ring(table, record->ring, record->header.target);

    if (!ring) {
        map_put(&table->by_ring, record->ring, record->header.target, table->rings.count);
        ring = ARRAY_ADD(table->rings);
        *ring = (struct completion_ring){.ring = record->ring, .target = record->header.target};
    }
    /* A new ring in the memory of a closed one counts from the beginning. */
    if (RING_COUNT(ring->held) && (int32_t)(record->number - RING_LAST(ring->held).number) <= 0)
        ring->held.head = ring->held.tail;
    if (RING_COUNT(ring->held) == HELD_MAX)
        ring->held.head++;
    ring->used_ns = record->header.stamp.t_ns;

    uint32_t taken = record->peeked ? 0 : record->length;
    struct completion completion = {*endpoint, record->copied_seq - taken, record->length, record->number,
                                    record->copied_seq};

    if (record->shares_copy)
        move_batch_back(ring, &completion, taken);
    *RING_ADD(ring->held) = completion;
}

bool completions_take(struct completions *table, const struct progress_record *progress,
                      struct message *receive)
{
    struct completion_ring *ring = find_ring(table, progress->ring, progress->header.target);

    if (!ring || !RING_COUNT(ring->held) ||
        (int32_t)(progress->completions - RING_FIRST(ring->held).number) < 0)
        return false;

    const struct completion *first = &RING_FIRST(ring->held);

    ring->held.head++;
    *receive = (struct message){&first->endpoint, first->seq, first->length};
    return true;
}

void completions_forget_idle(struct completions *table, int64_t now_ns)
{
    size_t kept = 0;

    if (table->rings.count <= RINGS_ALWAYS_KEPT || time_sub(now_ns, table->swept_ns) < IDLE_NS)
        return;
    table->swept_ns = now_ns;
    map_free(&table->by_ring);
    ARRAY_FOR_EACH (ring, table->rings) {
        if (time_sub(now_ns, ring->used_ns) < IDLE_NS) {
            map_put(&table->by_ring, ring->ring, ring->target, kept);
            table->rings.items[kept++] = *ring;
        } else {
            RING_FREE(ring->held);
        }
    }
    table->rings.count = kept;
}

void completions_free(struct completions *table)
{
    ARRAY_FOR_EACH (ring, table->rings)
        RING_FREE(ring->held);
    ARRAY_FREE(table->rings);
    map_free(&table->by_ring);
}
