#include "trace/lines/strand.h"

#include "base/nanos.h"

/* Its clocks are stored as steps from the last row that had them. */
void strand_add(struct strand *strand, struct spool *spool, const struct head *head)
{
    uint8_t *at =
        put_varint(bytes_open(&strand->lane.open, 5 * (size_t)VARINT_MAX + head->body_size), head->flags);

    if (head->flags & EVENT_HAS_T) {
        at = put_varint(at, fold_signed((uint64_t)head->t_ns - (uint64_t)strand->last_t_ns));
        strand->t_fell |= strand->count && head->t_ns < strand->last_t_ns;
        strand->last_t_ns = head->t_ns;
    }
    if (head->flags & EVENT_HAS_HLC) {
        at = put_varint(at, fold_signed((uint64_t)head->hlc.l - (uint64_t)strand->last_hlc.l));
        at = put_varint(at, head->hlc.c);
        strand->hlc_fell |= strand->count && stamp_before(head->hlc, strand->last_hlc);
        strand->last_hlc = head->hlc;
    }
    bytes_close(&strand->lane.open, mempcpy(put_varint(at, head->body_size), head->body, head->body_size));
    strand->lacking |= (uint16_t)~head->flags;
    strand->any |= head->flags;
    strand->starts += (head->flags & EVENT_START) != 0;
    strand->count++;
    spool_commit(spool, &strand->lane);
}

/* `head` is that of the row before. */
static void take_head(struct cursor *rows, struct head *head)
{
    head->flags = (uint16_t)cursor_varint(rows);
    if (head->flags & EVENT_HAS_T)
        head->t_ns = (int64_t)((uint64_t)head->t_ns + unfold_signed(cursor_wide_varint(rows)));
    if (head->flags & EVENT_HAS_HLC) {
        head->hlc.l = (int64_t)((uint64_t)head->hlc.l + unfold_signed(cursor_wide_varint(rows)));
        head->hlc.c = cursor_varint(rows);
    }
    head->body_size = (uint32_t)cursor_varint(rows);
    head->body = cursor_take(rows, head->body_size).at;
}

/* The bodies lie in the order given, which settles ties. */
static int by_t(const void *left, const void *right)
{
    const struct head *a = left;
    const struct head *b = right;

    return a->t_ns != b->t_ns ? COMPARE(a->t_ns, b->t_ns) : COMPARE(a->body, b->body);
}

static int by_hlc(const void *left, const void *right)
{
    const struct head *a = left;
    const struct head *b = right;
    int order = stamp_compare(a->hlc, b->hlc);

    return order ? order : COMPARE(a->body, b->body);
}

/* The rows are in order of `t`, and only some have an HLC. Those trade places among themselves to follow it,
 * and the others get the stamp that a local event would have had. */
static void complete_hlc(struct head *heads, size_t count)
{
    struct head *stamped = NEW_ARRAY(struct head, count);
    struct stamp last = {TIME_MIN, 0};
    size_t stamps = 0;

    for (size_t i = 0; i < count; i++)
        if (heads[i].flags & EVENT_HAS_HLC)
            stamped[stamps++] = heads[i];
    qsort(stamped, stamps, sizeof(*stamped), by_hlc);
    stamps = 0;
    for (struct head *head = heads; head < heads + count; head++) {
        if (head->flags & EVENT_HAS_HLC)
            *head = stamped[stamps++];
        else
            head->hlc = (struct stamp){head->t_ns, 0};
        head->flags |= EVENT_HAS_HLC;
        last = head->hlc = stamp_before(last, head->hlc) ? head->hlc : stamp_next(last);
    }
    free(stamped);
}

static void rewrite_in_order(struct strand *strand, struct spool *spool, const struct bytes *rows)
{
    struct cursor rest = cursor_over(rows->items, rows->count);
    struct head *heads = NEW_ARRAY(struct head, strand->count);
    struct strand sorted = {0};
    struct head head = {0};

    for (size_t i = 0; i < strand->count; i++) {
        take_head(&rest, &head);
        heads[i] = head;
    }
    qsort(heads, strand->count, sizeof(*heads), strand->lacking & EVENT_HAS_HLC ? by_t : by_hlc);
    if (strand->any & strand->lacking & EVENT_HAS_HLC)
        complete_hlc(heads, strand->count);
    spool_free_lane(spool, &strand->lane);
    for (size_t i = 0; i < strand->count; i++)
        strand_add(&sorted, spool, &heads[i]);
    spool_close_lane(spool, &sorted.lane);
    *strand = sorted;
    free(heads);
}

int strand_settle(struct strand *strand, struct spool *spool, struct error *error)
{
    struct bytes rows = {0};

    spool_close_lane(spool, &strand->lane);
    if (strand->any & EVENT_HAS_HLC ? !(strand->lacking & EVENT_HAS_HLC) && !strand->hlc_fell
                                    : !strand->t_fell)
        return 0;

    int status = spool_read_lane(spool, &strand->lane, &rows, error);

    if (!status)
        rewrite_in_order(strand, spool, &rows);
    ARRAY_FREE(rows);
    return status;
}

int strand_read(struct strand_reader *reader, const struct spool *spool, struct error *error)
{
    const struct strand *strand = reader->strand;
    struct head *head = &reader->head;

    if (reader->rows == strand->count)
        return 0;
    if (reader->rest.at == reader->rest.end) {
        reader->chunk.count = 0;
        if (spool_read(spool, &strand->lane.chunks.items[reader->chunks++], &reader->chunk, error))
            return -EIO;
        reader->rest = cursor_over(reader->chunk.items, reader->chunk.count);
    }
    take_head(&reader->rest, head);
    head->flags &= ~(strand->lacking & BOTH_CLOCKS);
    if (!reader->rows++ || head->t_ns > reader->greatest_t_ns)
        reader->greatest_t_ns = head->t_ns;

    int64_t physical_ns = head->flags & EVENT_HAS_T ? reader->greatest_t_ns : head->hlc.l;
    int64_t logical_ns = head->flags & EVENT_HAS_HLC ? head->hlc.l : reader->greatest_t_ns;

    reader->order_ns = physical_ns < logical_ns ? physical_ns : logical_ns;
    reader->latest_ns = physical_ns < logical_ns ? logical_ns : physical_ns;
    return 1;
}

void strand_reader_free(struct strand_reader *reader)
{
    ARRAY_FREE(reader->chunk);
}
