#include "trace/lines/weave.h"

#include "base/nanos.h"

enum {
    BATCH_EVENTS = 256,
    BATCH_BYTES = 64 << 10,
};

/* The next row of one strand. */
struct turn {
    int64_t order_ns;
    size_t strand;
};

struct weave {
    const struct table *table;
    struct strand_reader *readers; /* in the order of the table's processes; NULL until the first read */
    ARRAY(struct turn) heap;
    size_t position, next_doubt;

    struct event events[BATCH_EVENTS];
    struct endpoint spares[2 * BATCH_EVENTS];
    struct unpacking unpacking;
    struct bytes bodies; /* the batch's texts point into this, so it grows only while it is empty */
};

struct weave *weave_new(const struct table *table)
{
    struct weave *weave = NEW(struct weave);

    weave->table = table;
    return weave;
}

static bool comes_before(struct turn a, struct turn b)
{
    return a.order_ns < b.order_ns || (a.order_ns == b.order_ns && a.strand < b.strand);
}

static void sift_down(struct weave *weave, size_t at, struct turn turn)
{
    struct turn *heap = weave->heap.items;

    for (size_t child; (child = 2 * at + 1) < weave->heap.count; at = child) {
        child += child + 1 < weave->heap.count && comes_before(heap[child + 1], heap[child]);
        if (!comes_before(heap[child], turn))
            break;
        heap[at] = heap[child];
    }
    heap[at] = turn;
}

static int begin(struct weave *weave, struct error *error)
{
    const struct table *table = weave->table;

    weave->readers = NEW_ARRAY(struct strand_reader, table->processes.count);
    for (size_t i = 0; i < table->processes.count; i++) {
        weave->readers[i].strand = &table->dossiers.items[table->processes.items[i]].strand;

        int status = strand_read(&weave->readers[i], &table->spool, error);

        if (status < 0)
            return status;
        if (status)
            ARRAY_PUSH(weave->heap, (struct turn){weave->readers[i].order_ns, i});
    }
    for (size_t i = weave->heap.count / 2; i--;)
        sift_down(weave, i, weave->heap.items[i]);
    return 0;
}

static int take_turn(struct weave *weave, size_t number, struct error *error)
{
    size_t strand = weave->heap.items[0].strand;
    struct strand_reader *reader = &weave->readers[strand];
    const struct head *head = &reader->head;
    struct event *event = &weave->events[number];
    uint8_t *body = memcpy(weave->bodies.items + weave->bodies.count, head->body, head->body_size);

    weave->bodies.count += head->body_size;
    event->order_ns = reader->order_ns;
    event->process = weave->table->processes.items[strand];
    event->flags = head->flags;
    event->t_ns = head->flags & EVENT_HAS_T ? head->t_ns : 0;
    event->hlc = head->hlc;
    weave->unpacking.spares = &weave->spares[2 * number];
    table_unpack(weave->table, body, head->body_size, &weave->unpacking, event);

    int status = strand_read(reader, &weave->table->spool, error);

    if (status < 0)
        return status;
    sift_down(weave, 0,
              status ? (struct turn){reader->order_ns, strand} : weave->heap.items[--weave->heap.count]);
    return 0;
}

static size_t next_body_size(const struct weave *weave)
{
    return weave->readers[weave->heap.items[0].strand].head.body_size;
}

int weave_read(struct weave *weave, struct batch *batch, struct error *error)
{
    const struct table *table = weave->table;
    size_t assignments = 0;

    if (!weave->readers && begin(weave, error))
        return -EIO;
    if (!weave->heap.count)
        return SOURCE_END;
    weave->bodies.count = weave->unpacking.assignments.count = 0;
    ARRAY_RESERVE(weave->bodies, BATCH_BYTES + next_body_size(weave));
    batch->events = memset(weave->events, 0, sizeof(weave->events));
    while (batch->event_count < BATCH_EVENTS && weave->heap.count &&
           weave->bodies.count + next_body_size(weave) <= weave->bodies.capacity)
        if (take_turn(weave, batch->event_count++, error))
            return -EIO;
    for (struct event *event = weave->events; event < weave->events + batch->event_count; event++) {
        event->assignments =
            event->assignment_count ? &weave->unpacking.assignments.items[assignments] : NULL;
        assignments += event->assignment_count;
    }
    weave->position += batch->event_count;
    batch->watermark_ns = weave->heap.count ? weave->heap.items[0].order_ns : TIME_MAX;
    for (; weave->next_doubt < table->doubts.count; weave->next_doubt++) {
        const struct doubt *doubt = &table->doubts.items[weave->next_doubt];

        if (doubt->from_ns > batch->watermark_ns)
            break;
        if (!batch->doubt_count++)
            batch->doubts = doubt;
    }
    return SOURCE_BATCH;
}

uint64_t weave_position(const struct weave *weave)
{
    return weave->position;
}

void weave_free(struct weave *weave)
{
    if (!weave)
        return;
    for (size_t i = 0; weave->readers && i < weave->table->processes.count; i++)
        strand_reader_free(&weave->readers[i]);
    free(weave->readers);
    ARRAY_FREE(weave->heap);
    ARRAY_FREE(weave->unpacking.assignments);
    ARRAY_FREE(weave->bodies);
    free(weave);
}
