#include "detect/history.h"

#include "predicate/syntax.h"

#include <sys/param.h>

enum {
    KEPT_IN_ALL = 1 << 15,
    KEPT_EACH_LEAST = 64,
    KEPT_EACH_MOST = 4096,
    EXITED_KEPT = 64,
    STEPS_BETWEEN_TRIMS = 8192,
    /* For each process: how many receives are looked through, and how many things are shown, either way. */
    SEARCHED = 256,
    SHOWN_BEFORE = 4,
    SHOWN_AFTER = 2,
};

/* The number of the first item whose field, which never falls, is above the limit. */
#define FIRST_ABOVE(ring, field, limit)                                                                      \
    ({                                                                                                       \
        size_t low = (ring).head;                                                                            \
        for (size_t count = RING_COUNT(ring); count; count /= 2)                                             \
            if (RING_AT(ring, low + count / 2).field <= (limit))                                             \
                low += count-- / 2 + 1;                                                                      \
        low;                                                                                                 \
    })

static void note_change(struct process_history *past, const struct step *step,
                        const struct assignment *assignment)
{
    *RING_ADD(past->changes) =
        (struct change){step->event->process,
                        assignment->variable,
                        step->index,
                        step->stamp.l,
                        assignment->text ? string_code(assignment->text) : assignment->value,
                        assignment->key ? string_code(assignment->key) : 0};
}

/* A ring whose head is not 0 has lost something. */
static void forget(struct process_history *past)
{
    RING_FREE(past->receives);
    RING_FREE(past->changes);
    past->receives.head = past->receives.tail = past->changes.head = past->changes.tail = 1;
}

/* What lies above the watermark is yet to be decided on, so all of that stays. */
static void trim(struct history *history)
{
    size_t kept = MAX(KEPT_EACH_LEAST, MIN(KEPT_EACH_MOST, KEPT_IN_ALL / MAX(history->processes.count, 1)));

    ARRAY_FOR_EACH (past, history->processes) {
        size_t receives = FIRST_ABOVE(past->receives, received_ns, history->watermark_ns);
        size_t changes = FIRST_ABOVE(past->changes, at_ns, history->watermark_ns);

        past->receives.head = MAX(receives, past->receives.head + kept) - kept;
        past->changes.head = MAX(changes, past->changes.head + kept) - kept;
    }
    while (RING_COUNT(history->exits) > EXITED_KEPT &&
           RING_FIRST(history->exits).at_ns < history->watermark_ns) {
        forget(&history->processes.items[RING_FIRST(history->exits).process]);
        history->exits.head++;
    }
    history->untrimmed = 0;
}

void history_push(struct history *history, const struct catalog *catalog, const struct step_batch *batch)
{
    if (history->untrimmed > MAX(STEPS_BETWEEN_TRIMS, 8 * history->processes.count))
        trim(history);
    history->untrimmed += batch->step_count;
    history->watermark_ns = batch->watermark_ns;
    ARRAY_EXTEND_TO(history->processes, catalog->processes.count);
    for (const struct step *step = batch->steps; step != batch->steps + batch->step_count; step++) {
        const struct event *event = step->event;
        struct process_history *past = &history->processes.items[event->process];

        if (event->flags & EVENT_RECEIVE) {
            bool matched = step->origin.process != ID_NONE;

            past->any_unmatched |= !matched;

            *RING_ADD(past->receives) = (struct exchange){
                .sender = step->origin.process,
                .receiver = event->process,
                .send_index = matched ? step->origin.index : 0,
                .receive_index = step->index,
                .sent_ns = matched ? step->origin.stamp.l : step->stamp.l,
                .received_ns = step->stamp.l,
            };
        }
        for (size_t i = 0; i < event->assignment_count; i++)
            note_change(past, step, &event->assignments[i]);
        if (event->flags & EVENT_EXIT) {
            ARRAY_FOR_EACH (variable, catalog->processes.items[event->process].variables)
                note_change(past, step, &(struct assignment){.variable = *variable});
            *RING_ADD(history->exits) = (struct change){.process = event->process, .at_ns = step->stamp.l};
        }
    }
}

static bool matters(const struct finding *finding, uint32_t process)
{
    return process < finding->state_count && finding->states[process].matters;
}

/* The numbers of the first receive and the first change that are not in the snapshot. */
static size_t receives_end(const struct process_history *past, uint64_t events)
{
    return FIRST_ABOVE(past->receives, receive_index, events);
}

static size_t changes_end(const struct process_history *past, uint64_t events)
{
    return FIRST_ABOVE(past->changes, index, events);
}

bool history_reaches(const struct history *history, const struct finding *finding)
{
    for (uint32_t process = 0; process < history->processes.count; process++) {
        const struct process_history *past = &history->processes.items[process];

        if (!matters(finding, process))
            continue;

        uint64_t events = finding->states[process].events;

        if ((past->receives.head && receives_end(past, events) - past->receives.head < KEPT_EACH_LEAST / 2) ||
            (past->changes.head && changes_end(past, events) - past->changes.head < SHOWN_BEFORE))
            return false;
    }
    return true;
}

static void gather_receives(const struct process_history *past, const struct finding *finding,
                            uint32_t process, struct surroundings *around)
{
    size_t end = receives_end(past, finding->states[process].events);

    size_t shown = 0;

    if (past->receives.head && end == past->receives.head)
        return; /* the snapshot is older than all that is remembered */

    for (size_t at = end; at > past->receives.head && end - at < SEARCHED; at--) {
        const struct exchange *exchange = &RING_AT(past->receives, at - 1);

        if (exchange->sender != process && matters(finding, exchange->sender) && shown++ < SHOWN_BEFORE)
            ARRAY_PUSH(around->exchanges, *exchange);
    }
    shown = 0;
    for (size_t at = end; at < past->receives.tail && at - end < SEARCHED && shown < SHOWN_AFTER; at++) {
        const struct exchange *exchange = &RING_AT(past->receives, at);

        if (exchange->sender != process && matters(finding, exchange->sender)) {
            ARRAY_PUSH(around->exchanges, *exchange);
            shown++;
        }
    }
}

static void gather_unmatched(const struct process_history *past, uint64_t events, struct surroundings *around)
{
    for (size_t at = past->any_unmatched ? receives_end(past, events) : 0; at > past->receives.head; at--) {
        if (RING_AT(past->receives, at - 1).sender == ID_NONE) {
            ARRAY_PUSH(around->unmatched, RING_AT(past->receives, at - 1));
            return;
        }
    }
}

static void gather_changes(const struct process_history *past, const struct witness_state *state,
                           struct surroundings *around)
{
    size_t end = changes_end(past, state->events);
    size_t each = MAX(state->value_count, 1);
    size_t from = end - MIN(end - past->changes.head, SHOWN_BEFORE * each);

    if (past->changes.head && end == past->changes.head)
        return;
    for (size_t at = from; at < MIN(past->changes.tail, end + SHOWN_AFTER * each); at++)
        ARRAY_PUSH(around->changes, RING_AT(past->changes, at));
}

static int compare(int64_t a_ns, int64_t b_ns, uint64_t a_index, uint64_t b_index)
{
    return a_ns != b_ns ? (a_ns > b_ns) - (a_ns < b_ns) : (a_index > b_index) - (a_index < b_index);
}

static int by_receipt(const void *left, const void *right)
{
    const struct exchange *a = left;
    const struct exchange *b = right;

    return compare(a->received_ns, b->received_ns, a->receive_index, b->receive_index);
}

static int by_time(const void *left, const void *right)
{
    const struct change *a = left;
    const struct change *b = right;

    return compare(a->at_ns, b->at_ns, a->index, b->index);
}

void history_gather(const struct history *history, const struct finding *finding, struct surroundings *around)
{
    around->exchanges.count = around->changes.count = around->unmatched.count = 0;
    for (uint32_t process = 0; process < history->processes.count; process++) {
        if (process < finding->state_count)
            gather_unmatched(&history->processes.items[process], finding->states[process].events, around);
        if (matters(finding, process)) {
            gather_receives(&history->processes.items[process], finding, process, around);
            gather_changes(&history->processes.items[process], &finding->states[process], around);
        }
    }
    if (around->exchanges.count)
        qsort(around->exchanges.items, around->exchanges.count, sizeof(struct exchange), by_receipt);
    if (around->changes.count)
        qsort(around->changes.items, around->changes.count, sizeof(struct change), by_time);
}

void surroundings_free(struct surroundings *around)
{
    ARRAY_FREE(around->exchanges);
    ARRAY_FREE(around->changes);
    ARRAY_FREE(around->unmatched);
}

void history_free(struct history *history)
{
    ARRAY_FOR_EACH (past, history->processes)
        forget(past);
    RING_FREE(history->exits);
    ARRAY_FREE(history->processes);
}
