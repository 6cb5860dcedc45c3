/* Puts each process's rows in order, gives them all the same clocks, and merges the processes by `order_ns`.
 */
#include "base/nanos.h"
#include "trace/lines/table.h"

#include <assert.h>
#include <inttypes.h>

/* One process's rows, by number. */
struct strand {
    uint32_t *rows;
    size_t count;
    uint16_t all, any;  /* the flags that all, and any, of its rows have */
    bool states_losses; /* its lines give the spans of their losses as doubts, as those from `dump` do */
};

typedef int row_order(const void *left, const void *right, void *rows);

static int by_t(const void *left, const void *right, void *context)
{
    const struct row *a = (const struct row *)context + *(const uint32_t *)left;
    const struct row *b = (const struct row *)context + *(const uint32_t *)right;

    return a->t_ns != b->t_ns ? COMPARE(a->t_ns, b->t_ns) : COMPARE(a, b);
}

static int by_hlc(const void *left, const void *right, void *context)
{
    const struct row *a = (const struct row *)context + *(const uint32_t *)left;
    const struct row *b = (const struct row *)context + *(const uint32_t *)right;
    int order = stamp_compare(a->hlc, b->hlc);

    return order ? order : COMPARE(a, b);
}

static void sort_rows(struct table *table, uint32_t *rows, size_t count, row_order *order)
{
    for (size_t i = 1; i < count; i++) {
        if (order(&rows[i - 1], &rows[i], table->rows.items) > 0) {
            qsort_r(rows, count, sizeof(*rows), order, table->rows.items);
            return;
        }
    }
}

/* The rows are in order of `t`, and only some have an HLC. Those trade places among themselves to follow it,
 * and the others get the stamp that a local event would have had. */
static void complete_hlc(struct table *table, struct strand *strand)
{
    uint32_t *stamped = NEW_ARRAY(uint32_t, strand->count);
    struct stamp last = {TIME_MIN, 0};
    size_t count = 0;

    for (size_t i = 0; i < strand->count; i++)
        if (table->rows.items[strand->rows[i]].flags & EVENT_HAS_HLC)
            stamped[count++] = strand->rows[i];
    sort_rows(table, stamped, count, by_hlc);
    count = 0;
    for (size_t i = 0; i < strand->count; i++) {
        if (table->rows.items[strand->rows[i]].flags & EVENT_HAS_HLC)
            strand->rows[i] = stamped[count++];

        struct row *row = &table->rows.items[strand->rows[i]];

        if (!(row->flags & EVENT_HAS_HLC))
            row->hlc = (struct stamp){row->t_ns, 0};
        last = row->hlc = stamp_before(last, row->hlc) ? row->hlc : stamp_next(last);
    }
    strand->all |= EVENT_HAS_HLC;
    free(stamped);
}

/* There must be one. */
static struct place first_without(const struct table *table, const struct strand *strand,
                                  enum event_flag clock)
{
    const uint32_t *row = strand->rows;

    while (table->rows.items[*row].flags & clock)
        row++;
    return table->rows.items[*row].place;
}

static int refuse_mixed_clocks(const struct table *table, uint32_t process, const struct strand *strand,
                               struct error *error)
{
    struct place other = first_without(table, strand, EVENT_HAS_T);

    error_format(error,
                 "the events of '%s' cannot be put in order: this line has only 't', and %s:%" PRIu32
                 " has only an HLC; give all of them 't', or all of them 'hlc'",
                 catalog_process_name(table->catalog, process), table->files.items[other.file], other.line);
    return table_blame(table, first_without(table, strand, EVENT_HAS_HLC), error);
}

static void doubt_loss(struct table *table, const struct row *row, int64_t previous_ns, int64_t order_ns,
                       int64_t latest_ns)
{
    const struct loss *loss = &table->losses.items[row->loss];
    int64_t from_ns = loss->since_ns == TIME_MAX ? previous_ns : loss->since_ns;

    ARRAY_PUSH(table->doubts,
               doubt_make(DOUBT_LOST, row->process, from_ns < order_ns ? from_ns : order_ns, latest_ns,
                          "%s lost %" PRIu64 " event%s", catalog_process_name(table->catalog, row->process),
                          loss->count, loss->count == 1 ? "" : "s"));
}

static int add_turns(struct table *table, uint32_t process, struct strand *strand, struct error *error)
{
    const uint16_t both = EVENT_HAS_T | EVENT_HAS_HLC;
    int64_t previous_ns = TIME_MIN;
    int64_t greatest_t_ns = TIME_MIN;
    struct outset_survey survey = {0};

    if (!(strand->all & both))
        return refuse_mixed_clocks(table, process, strand, error);
    sort_rows(table, strand->rows, strand->count, strand->all & EVENT_HAS_HLC ? by_hlc : by_t);
    if (strand->any & ~strand->all & EVENT_HAS_HLC)
        complete_hlc(table, strand);
    catalog_set_clocks(table->catalog, process, strand->all & both);
    for (size_t i = 0; i < strand->count; i++) {
        struct row *row = &table->rows.items[strand->rows[i]];

        row->flags = (row->flags & ~both) | (strand->all & both);
        greatest_t_ns = row->t_ns > greatest_t_ns ? row->t_ns : greatest_t_ns;

        int64_t physical_ns = row->flags & EVENT_HAS_T ? greatest_t_ns : row->hlc.l;
        int64_t logical_ns = row->flags & EVENT_HAS_HLC ? row->hlc.l : greatest_t_ns;
        int64_t order_ns = physical_ns < logical_ns ? physical_ns : logical_ns;

        if (row->flags & EVENT_LOST && !strand->states_losses)
            doubt_loss(table, row, previous_ns, order_ns,
                       physical_ns < logical_ns ? logical_ns : physical_ns);
        ARRAY_PUSH(table->turns, (struct turn){order_ns, (uint32_t)table->turns.count, strand->rows[i]});
        previous_ns = order_ns;
        outset_survey_note(&survey, row->flags);
    }
    catalog_set_outset(table->catalog, process, survey.outset);
    return 0;
}

static int compare_turns(const void *left, const void *right)
{
    const struct turn *a = left;
    const struct turn *b = right;

    return a->order_ns != b->order_ns ? COMPARE(a->order_ns, b->order_ns) : COMPARE(a->rank, b->rank);
}

static int compare_doubts(const void *left, const void *right)
{
    return COMPARE(((const struct doubt *)left)->from_ns, ((const struct doubt *)right)->from_ns);
}

int table_sequence(struct table *table, struct error *error)
{
    struct strand *strands = NEW_ARRAY(struct strand, table->catalog->processes.count);
    uint32_t *numbers = NEW_ARRAY(uint32_t, table->rows.count);
    size_t used = 0;
    int status = 0;

    assert(table->rows.items);
    ARRAY_FOR_EACH (row, table->rows)
        strands[row->process].count++;
    ARRAY_FOR_EACH (process, table->processes) {
        size_t count = strands[*process].count;

        strands[*process] = (struct strand){.rows = numbers + used, .all = UINT16_MAX};
        used += count;
    }
    ARRAY_FOR_EACH (row, table->rows) {
        struct strand *strand = &strands[row->process];

        strand->rows[strand->count++] = (uint32_t)(row - table->rows.items);
        strand->all &= row->flags;
        strand->any |= row->flags;
    }
    ARRAY_FOR_EACH (doubt, table->doubts)
        if (doubt->cause == DOUBT_LOST && doubt->process != ID_NONE)
            strands[doubt->process].states_losses = true;
    ARRAY_RESERVE(table->turns, table->rows.count);
    for (size_t i = 0; i < table->processes.count && !status; i++)
        status = add_turns(table, table->processes.items[i], &strands[table->processes.items[i]], error);
    qsort(table->turns.items, table->turns.count, sizeof(struct turn), compare_turns);
    if (table->doubts.count)
        qsort(table->doubts.items, table->doubts.count, sizeof(struct doubt), compare_doubts);
    free(numbers);
    free(strands);
    return status;
}
