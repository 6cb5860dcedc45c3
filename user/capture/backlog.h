/* Records that have arrived and wait for the watermark, sorted by time, then HLC, then arrival. A zeroed
 * backlog is empty.
 *
 * Insertion sort: a record is out of place only by those that overtook it between its reservation and its
 * stamp, so the cost is linear in practice. */
#pragma once

#include "capture/chunk.h"

struct backlog {
    RING(const struct record_header *) records;
    RING(struct held_chunk {
        struct chunk *chunk;
        int64_t latest_ns;
    }) chunks;
};

/* Takes over the chunk. */
void backlog_add(struct backlog *backlog, struct chunk *chunk);

/* The earliest record if it is stamped before the limit, else NULL. */
static inline const struct record_header *backlog_first(const struct backlog *backlog, int64_t limit_ns)
{
    if (!RING_COUNT(backlog->records) || RING_FIRST(backlog->records)->stamp.t_ns >= limit_ns)
        return NULL;
    return RING_FIRST(backlog->records);
}

static inline void backlog_drop_first(struct backlog *backlog)
{
    backlog->records.head++;
}

/* Frees the chunks whose records have all been dropped. */
void backlog_tidy(struct backlog *backlog);

void backlog_free(struct backlog *backlog);
