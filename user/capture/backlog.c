#include "capture/backlog.h"

#include "base/nanos.h"

static bool comes_before(const struct record_stamp *a, const struct record_stamp *b)
{
    return a->t_ns < b->t_ns || (a->t_ns == b->t_ns && a->hlc && a->hlc < b->hlc);
}

void backlog_add(struct backlog *backlog, struct chunk *chunk)
{
    int64_t latest_ns = TIME_MIN;

    for (const struct record_header *record = NULL; (record = chunk_next(chunk, record));) {
        size_t at = backlog->records.tail;

        *RING_ADD(backlog->records) = record;
        for (; at > backlog->records.head; at--) {
            const struct record_header *before = RING_AT(backlog->records, at - 1);

            if (!comes_before(&record->stamp, &before->stamp))
                break;
            RING_AT(backlog->records, at) = before;
        }
        RING_AT(backlog->records, at) = record;
        if (record->stamp.t_ns > latest_ns)
            latest_ns = record->stamp.t_ns;
    }
    *RING_ADD(backlog->chunks) = (struct held_chunk){chunk, latest_ns};
}

void backlog_tidy(struct backlog *backlog)
{
    const struct record_header *first = backlog_first(backlog, TIME_MAX);

    while (RING_COUNT(backlog->chunks) &&
           (!first || RING_FIRST(backlog->chunks).latest_ns < first->stamp.t_ns))
        chunk_free(RING_AT(backlog->chunks, backlog->chunks.head++).chunk);
}

void backlog_free(struct backlog *backlog)
{
    RING_FREE(backlog->records);
    backlog_tidy(backlog);
    RING_FREE(backlog->chunks);
}
