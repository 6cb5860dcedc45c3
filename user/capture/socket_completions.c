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
    *RING_ADD(ring->held) = (struct completion){*endpoint, record->seq, record->length, record->number};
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
