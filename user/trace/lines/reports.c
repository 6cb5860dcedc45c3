/* Turns the paper's two reports (its section 5) into events.
 *
 * All that a process's reports say about one stamp is one event, and a send that several receivers report is
 * one send. A value holds from its report's `from`. Where no report follows at `to`, the variable is assumed
 * to be 0 again, which is what a Boolean that was true becomes; the paper's figure 1 needs this. Nothing is
 * known past the last stamp of the trace, so the reporting processes end there. */
#include "base/nanos.h"
#include "trace/lines/table.h"

#include <inttypes.h>
#include <stdio.h>

/* In their order within an event. */
enum mention_kind {
    MENTION_RECEIVE,
    MENTION_VALUE,
    MENTION_LAPSE,
    MENTION_SEND,
};

/* What one report says about one stamp of one process. */
struct mention {
    uint32_t process;
    enum mention_kind kind;
    struct stamp stamp;
    size_t report; /* among the intervals or the deliveries */
};

struct lifetime {
    struct stamp limit; /* the first stamp past all that it did */
    struct stamp end;
    struct place place;
    bool reports_values, has_start, has_end, has_integers;
};

struct expansion {
    struct table *table;
    ARRAY(struct mention) mentions;
    struct lifetime *lifetimes; /* by process */
    struct stamp earliest, horizon;

    /* Of the row being made. */
    ARRAY(struct assignment) assignments;
    char send[CATALOG_NAME_MAX], receive[CATALOG_NAME_MAX];
};

static int compare_intervals(const void *left, const void *right)
{
    const struct interval *a = left;
    const struct interval *b = right;

    if (a->process != b->process)
        return COMPARE(a->process, b->process);
    if (a->held.variable != b->held.variable)
        return COMPARE(a->held.variable, b->held.variable);
    return stamp_compare(a->from, b->from);
}

static int compare_deliveries(const void *left, const void *right)
{
    const struct delivery *a = left;
    const struct delivery *b = right;

    if (a->receiver != b->receiver)
        return COMPARE(a->receiver, b->receiver);
    if (a->sender != b->sender)
        return COMPARE(a->sender, b->sender);
    return stamp_compare(a->sent, b->sent) ? stamp_compare(a->sent, b->sent)
                                           : stamp_compare(a->received, b->received);
}

static int compare_mentions(const void *left, const void *right)
{
    const struct mention *a = left;
    const struct mention *b = right;

    if (a->process != b->process)
        return COMPARE(a->process, b->process);
    if (stamp_compare(a->stamp, b->stamp))
        return stamp_compare(a->stamp, b->stamp);
    return a->kind != b->kind ? COMPARE(a->kind, b->kind) : COMPARE(a->report, b->report);
}

static void widen(struct expansion *expansion, uint32_t process, struct stamp first, struct stamp limit)
{
    if (stamp_before(first, expansion->earliest))
        expansion->earliest = first;
    if (stamp_before(expansion->horizon, limit))
        expansion->horizon = limit;
    if (stamp_before(expansion->lifetimes[process].limit, limit))
        expansion->lifetimes[process].limit = limit;
}

static void mention(struct expansion *expansion, uint32_t process, enum mention_kind kind, struct stamp stamp,
                    size_t report)
{
    ARRAY_PUSH(expansion->mentions, (struct mention){process, kind, stamp, report});
    widen(expansion, process, stamp, stamp_next(stamp));
}

/* The reports of a variable adjoin, so a gap is a report that went missing. Between two that are true, what
 * is missing can be told: programs may report only the times when a Boolean is true. */
static void doubt_gap(struct table *table, const struct interval *before, const struct interval *after)
{
    if (before->held.value == 1 && after->held.value == 1)
        return;
    ARRAY_PUSH(table->doubts, doubt_make(DOUBT_DAMAGED, after->process, before->to.l, after->from.l,
                                         "a report of %s.%s is missing before %s:%" PRIu32,
                                         catalog_process_name(table->catalog, after->process),
                                         catalog_variable_name(table->catalog, after->held.variable),
                                         table->files.items[after->place.file], after->place.line));
}

static int mention_intervals(struct expansion *expansion, struct error *error)
{
    struct table *table = expansion->table;

    if (table->intervals.count)
        qsort(table->intervals.items, table->intervals.count, sizeof(struct interval), compare_intervals);
    for (size_t i = 0; i < table->intervals.count; i++) {
        const struct interval *interval = &table->intervals.items[i];
        const struct interval *next = interval + 1;
        struct lifetime *lifetime = &expansion->lifetimes[interval->process];
        bool followed = i + 1 < table->intervals.count && next->process == interval->process &&
                        next->held.variable == interval->held.variable;

        if (followed && !stamp_compare(next->from, interval->from) &&
            !stamp_compare(next->to, interval->to) && next->held.value == interval->held.value)
            continue;
        if (followed && stamp_before(next->from, interval->to)) {
            error_format(error, "this report of '%s' overlaps the one at %s:%" PRIu32,
                         catalog_variable_name(table->catalog, next->held.variable),
                         table->files.items[interval->place.file], interval->place.line);
            return table_blame(table, next->place, error);
        }
        lifetime->reports_values = true;
        lifetime->has_integers |= interval->held.value < 0 || interval->held.value > 1;
        lifetime->place = interval->place;
        mention(expansion, interval->process, MENTION_VALUE, interval->from, i);
        widen(expansion, interval->process, interval->from, interval->to);
        if (followed && !stamp_compare(next->from, interval->to))
            continue;
        if (followed)
            doubt_gap(table, interval, next);
        if (interval->held.value)
            ARRAY_PUSH(expansion->mentions,
                       (struct mention){interval->process, MENTION_LAPSE, interval->to, i});
    }
    return 0;
}

static void mention_deliveries(struct expansion *expansion)
{
    struct table *table = expansion->table;

    if (table->deliveries.count)
        qsort(table->deliveries.items, table->deliveries.count, sizeof(struct delivery), compare_deliveries);
    for (size_t i = 0; i < table->deliveries.count; i++) {
        const struct delivery *delivery = &table->deliveries.items[i];

        if (i && !compare_deliveries(delivery - 1, delivery))
            continue;
        mention(expansion, delivery->sender, MENTION_SEND, delivery->sent, i);
        mention(expansion, delivery->receiver, MENTION_RECEIVE, delivery->received, i);
    }
}

/* The next value of an integer cannot be told, so a process that has one ends with its own last report. */
static void settle_lifetimes(struct expansion *expansion)
{
    struct table *table = expansion->table;

    ARRAY_FOR_EACH (process, table->processes) {
        const struct dossier *dossier = &table->dossiers.items[*process];
        struct lifetime *lifetime = &expansion->lifetimes[*process];

        if (dossier->strand.count)
            widen(expansion, *process, dossier->earliest, stamp_next(dossier->latest));
        lifetime->has_start = dossier->strand.any & EVENT_START;
        lifetime->has_end = dossier->strand.any & (EVENT_END | EVENT_EXIT);
        lifetime->end = dossier->end;
    }
    ARRAY_FOR_EACH (process, table->processes) {
        struct lifetime *lifetime = &expansion->lifetimes[*process];

        if (!lifetime->has_end)
            lifetime->end = lifetime->has_integers ? lifetime->limit : expansion->horizon;
    }
}

/* "p1@51", or "p1+2@51" for c = 2. With l last, a sender's ids have few prefixes. */
static void add_message(struct expansion *expansion, const struct mention *mention, struct row *row)
{
    const struct delivery *delivery = &expansion->table->deliveries.items[mention->report];
    char *id = mention->kind == MENTION_RECEIVE ? expansion->receive : expansion->send;
    char counter[24] = "";

    row->place = delivery->place;
    if (mention->kind == MENTION_SEND && row->flags & EVENT_SEND)
        return;
    if (delivery->sent.c)
        snprintf(counter, sizeof(counter), "+%" PRIu64, delivery->sent.c);

    int length = snprintf(id, CATALOG_NAME_MAX, "%.*s%s@%" PRId64, CATALOG_NAME_MAX - 64,
                          catalog_process_name(expansion->table->catalog, delivery->sender), counter,
                          delivery->sent.l);

    if (mention->kind == MENTION_RECEIVE) {
        row->flags |= EVENT_RECEIVE;
        row->receive = (struct json_text){id, (size_t)length};
    } else {
        row->flags |= EVENT_SEND;
        row->send = (struct json_text){id, (size_t)length};
        row->sent_at = row->place;
    }
}

static int add_value(struct expansion *expansion, const struct mention *mention, struct row *row,
                     struct error *error)
{
    static const struct site lapse = {"the end of its report", NULL, true};
    struct table *table = expansion->table;
    const struct interval *interval = &table->intervals.items[mention->report];
    struct assignment assignment = interval->held;

    if (mention->kind == MENTION_LAPSE) {
        int site = catalog_add_site(table->catalog, &lapse, error);

        if (site < 0)
            return site;
        row->site = (uint32_t)site;
        assignment.value = 0;
    } else if (!expansion->lifetimes[row->process].has_start &&
               !stamp_compare(row->hlc, expansion->earliest)) {
        row->flags |= EVENT_START;
    }
    row->place = interval->place;
    row->assignment_count++;
    ARRAY_PUSH(expansion->assignments, assignment);
    row->assignments = expansion->assignments.items;
    return 0;
}

/* An event has one receive. Further ones at its stamp are events of their own, ahead of its values. */
static int add_rows(struct expansion *expansion, struct error *error)
{
    struct table *table = expansion->table;
    struct row row = {0};

    ARRAY_FOR_EACH (mention, expansion->mentions) {
        if (mention->kind == MENTION_LAPSE &&
            !stamp_before(mention->stamp, expansion->lifetimes[mention->process].end))
            continue;
        if (!row.flags || mention->kind == MENTION_RECEIVE || row.process != mention->process ||
            stamp_compare(row.hlc, mention->stamp)) {
            if (row.flags)
                table_add_row(table, &row);
            row = (struct row){
                .hlc = mention->stamp, .process = mention->process, .flags = EVENT_HAS_HLC, .site = ID_NONE};
            expansion->assignments.count = 0;
        }
        if (mention->kind == MENTION_RECEIVE || mention->kind == MENTION_SEND)
            add_message(expansion, mention, &row);
        else if (add_value(expansion, mention, &row, error))
            return -E2BIG;
    }
    if (row.flags)
        table_add_row(table, &row);
    ARRAY_FOR_EACH (process, table->processes) {
        const struct lifetime *lifetime = &expansion->lifetimes[*process];

        if (lifetime->reports_values && !lifetime->has_end)
            table_add_row(table, &(struct row){.hlc = lifetime->end,
                                               .process = *process,
                                               .flags = EVENT_HAS_HLC | EVENT_END,
                                               .site = ID_NONE,
                                               .place = lifetime->place});
    }
    return 0;
}

int table_expand_reports(struct table *table, struct error *error)
{
    if (!table->intervals.count && !table->deliveries.count)
        return 0;

    struct expansion expansion = {
        .table = table,
        .lifetimes = NEW_ARRAY(struct lifetime, table->catalog->processes.count),
        .earliest = {TIME_MAX, 0},
        .horizon = {TIME_MIN, 0},
    };

    ARRAY_FOR_EACH (process, table->processes)
        expansion.lifetimes[*process].limit = expansion.horizon;

    int status = mention_intervals(&expansion, error);

    if (!status) {
        mention_deliveries(&expansion);
        settle_lifetimes(&expansion);
        if (expansion.mentions.count)
            qsort(expansion.mentions.items, expansion.mentions.count, sizeof(struct mention),
                  compare_mentions);
        status = add_rows(&expansion, error);
    }
    ARRAY_FREE(expansion.mentions);
    ARRAY_FREE(expansion.assignments);
    free(expansion.lifetimes);
    return status;
}
