/* Puts each process's rows in order, gives them all the same clocks, and finds what must be known before the
 * first event is read: the processes' outsets, and the doubts. */
#include "base/nanos.h"
#include "trace/lines/table.h"

#include <inttypes.h>

static int refuse_mixed_clocks(const struct table *table, uint32_t process, struct error *error)
{
    const struct dossier *dossier = &table->dossiers.items[process];

    error_format(error,
                 "the events of '%s' cannot be put in order: this line has only 't', and %s:%" PRIu32
                 " has only an HLC; give all of them 't', or all of them 'hlc'",
                 catalog_process_name(table->catalog, process),
                 table->files.items[dossier->first_without_t.file], dossier->first_without_t.line);
    return table_blame(table, dossier->first_without_hlc, error);
}

static void doubt_loss(struct table *table, uint32_t process, const struct strand_reader *reader,
                       int64_t previous_ns)
{
    struct loss loss = table_unpack_loss(&reader->head);
    int64_t from_ns = loss.since_ns == TIME_MAX ? previous_ns : loss.since_ns;

    ARRAY_PUSH(table->doubts,
               doubt_make(DOUBT_LOST, process, from_ns < reader->order_ns ? from_ns : reader->order_ns,
                          reader->latest_ns, "%s lost %" PRIu64 " event%s",
                          catalog_process_name(table->catalog, process), loss.count,
                          loss.count == 1 ? "" : "s"));
}

/* `states_losses`: its lines give the spans of their losses as doubts, as those from `dump` do. */
static int settle_process(struct table *table, uint32_t process, bool states_losses, struct error *error)
{
    struct strand *strand = &table->dossiers.items[process].strand;
    struct strand_reader reader = {.strand = strand};
    struct outset_survey survey = {0};
    int64_t previous_ns = TIME_MIN;

    if (!strand_clocks(strand))
        return refuse_mixed_clocks(table, process, error);

    int status = strand_settle(strand, &table->spool, error);
    bool has_losses = strand->any & EVENT_LOST && !states_losses;

    while (status >= 0 && (has_losses || survey.outset.starts < strand->starts) &&
           (status = strand_read(&reader, &table->spool, error)) > 0) {
        if (has_losses && reader.head.flags & EVENT_LOST)
            doubt_loss(table, process, &reader, previous_ns);
        previous_ns = reader.order_ns;
        outset_survey_note(&survey, reader.head.flags);
    }
    strand_reader_free(&reader);
    catalog_set_clocks(table->catalog, process, strand_clocks(strand));
    catalog_set_outset(table->catalog, process, survey.outset);
    return status < 0 ? status : 0;
}

static int compare_doubts(const void *left, const void *right)
{
    return COMPARE(((const struct doubt *)left)->from_ns, ((const struct doubt *)right)->from_ns);
}

int table_sequence(struct table *table, struct error *error)
{
    bool *states_losses = NEW_ARRAY(bool, table->dossiers.count);
    int status = 0;

    ARRAY_FOR_EACH (doubt, table->doubts)
        if (doubt->cause == DOUBT_LOST && doubt->process != ID_NONE)
            states_losses[doubt->process] = true;
    for (size_t i = 0; i < table->processes.count && !status; i++)
        status =
            settle_process(table, table->processes.items[i], states_losses[table->processes.items[i]], error);
    if (table->doubts.count)
        qsort(table->doubts.items, table->doubts.count, sizeof(struct doubt), compare_doubts);
    free(states_losses);
    return status;
}
