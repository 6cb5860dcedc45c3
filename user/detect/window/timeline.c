#include "detect/window/timeline.h"

#include "detect/window/bisect.h"

#include <assert.h>
#include <sys/param.h>

void timeline_init(struct timeline *timeline, const struct predicate *predicate,
                   const struct catalog *catalog, bool shared_span)
{
    *timeline = (struct timeline){
        .slot_count = predicate_row_size(predicate),
        .shared_span = shared_span,
        .slots = slots_new(predicate),
        .first_ns = TIME_MAX,
        .last_ns = TIME_MIN,
        .until_ns = TIME_MIN,
        .start_ns = TIME_MIN,
        .end_ns = TIME_MAX,
    };
    timeline_follow(timeline, catalog);
}

static void add_track(struct timeline *timeline, const struct process *process)
{
    struct track track = {.values = NEW_ARRAY(int64_t, timeline->slot_count), .greatest = UINT64_MAX};

    ARRAY_PUSH(track.ticks, (struct tick){TIME_MIN, TIME_MIN, .origin_process = ID_NONE});
    ARRAY_PUSH(track.updates, (struct update){.l = TIME_MIN, .last_before = TIME_MIN});
    for (size_t slot = 0; slot < timeline->slot_count; slot++) {
        ARRAY_PUSH(track.rows, 0);
        ARRAY_PUSH(track.provenances, (struct provenance){0, TIME_MIN, .site = ID_NONE});
    }
    if (timeline->shared_span) {
        track.starts_due = process->outset.starts;
        track.least = track.starts_due ? UINT64_MAX : 0;
    } else {
        ARRAY_LAST(track.rows) = process->outset.absent;
    }
    track.wakes = process->outset.absent && process->recorder != ID_NONE;
    ARRAY_PUSH(timeline->tracks, track);
}

void timeline_follow(struct timeline *timeline, const struct catalog *catalog)
{
    slots_follow(timeline->slots, catalog);
    while (timeline->tracks.count < catalog->processes.count)
        add_track(timeline, &catalog->processes.items[timeline->tracks.count]);
}

/* Gives the newest event an update of its own, if it has none yet. */
static void begin_update(struct track *track, size_t slot_count)
{
    const struct tick *tick = &ARRAY_LAST(track->ticks);
    struct update previous = ARRAY_LAST(track->updates);
    uint64_t index = track_newest(track);
    size_t end = track->rows.count;

    if (previous.index == index)
        return;
    ARRAY_PUSH(track->updates, (struct update){index, tick->l, tick_last_before(tick), previous.chain,
                                               previous.absences + (uint64_t)ARRAY_LAST(track->rows)});
    ARRAY_RESERVE(track->rows, end + slot_count);
    ARRAY_RESERVE(track->provenances, end + slot_count);
    for (size_t i = end; i < end + slot_count; i++) {
        track->rows.items[i] = track->rows.items[i - slot_count];
        track->provenances.items[i] = track->provenances.items[i - slot_count];
    }
    track->rows.count = track->provenances.count = end + slot_count;
}

static void fill_row(struct track *track, size_t slot_count, bool absent)
{
    int64_t *row = track->rows.items + track->rows.count - slot_count;

    for (size_t slot = 0; slot + 1 < slot_count; slot++)
        row[slot] = absent ? 0 : track->values[slot];
    row[slot_count - 1] = absent;
}

static void set_slot(struct timeline *timeline, struct track *track, uint32_t slot,
                     const struct assignment *assignment, const struct step *step)
{
    size_t slot_count = timeline->slot_count;

    begin_update(track, slot_count);
    slots_assign(timeline->slots, slot, assignment, step, track->values,
                 track->provenances.items + track->provenances.count - slot_count);
    fill_row(track, slot_count, ARRAY_LAST(track->rows));
}

static void clear_slots(struct track *track, size_t slot_count)
{
    begin_update(track, slot_count);
    for (size_t slot = 0; slot + 1 < slot_count; slot++) {
        track->values[slot] = 0;
        track->provenances.items[track->provenances.count - slot_count + slot] =
            (struct provenance){track_newest(track), ARRAY_LAST(track->ticks).l, .site = ID_NONE};
    }
    fill_row(track, slot_count, ARRAY_LAST(track->rows));
}

static void set_absent(struct track *track, size_t slot_count, bool absent)
{
    if (ARRAY_LAST(track->rows) == absent)
        return;
    begin_update(track, slot_count);
    fill_row(track, slot_count, absent);
}

static void narrow_shared_span(struct timeline *timeline, struct track *track, uint16_t flags)
{
    const struct tick *tick = &ARRAY_LAST(track->ticks);

    if (flags & EVENT_START) {
        track->starts_due -= track->starts_due > 0;
        track->least = track->starts_due ? UINT64_MAX : track_newest(track);
        timeline->start_ns = MAX(timeline->start_ns, tick->l);
    }
    if (flags & EVENT_END) {
        track->greatest = MIN(track->greatest, track_newest(track) - 1);
        timeline->end_ns = MIN(timeline->end_ns, tick_last_before(tick));
    }
}

static void note_landmarks(struct timeline *timeline, struct track *track, uint16_t flags)
{
    if (flags & EVENT_EXIT)
        clear_slots(track, timeline->slot_count);
    if (timeline->shared_span)
        narrow_shared_span(timeline, track, flags);
    else if (flags & (EVENT_START | EVENT_END))
        set_absent(track, timeline->slot_count, flags & EVENT_END);
}

/* An absent process counts as idle. That is safe: what is certain without its values is true with zeros. */
static void note_custody(struct timeline *timeline, uint32_t process)
{
    struct track *track = &timeline->tracks.items[process];
    struct update *update = &ARRAY_LAST(track->updates);
    bool active = false;

    for (size_t i = track->rows.count - timeline->slot_count; i + 1 < track->rows.count; i++)
        active |= track->rows.items[i] != 0;
    if (active && !update->chain) {
        update->chain = custody_acquire(&timeline->custody, process, &track->hearsay);
    } else if (!active) {
        custody_release(&timeline->custody, process, &track->hearsay, update->index);
        update->chain = 0;
    }
}

void timeline_push(struct timeline *timeline, const struct step *steps, size_t count)
{
    int64_t first_ns = timeline->first_ns, last_ns = timeline->last_ns;

    for (const struct step *step = steps; step != steps + count; step++) {
        const struct event *event = step->event;
        struct track *track = &timeline->tracks.items[event->process];
        /* A process's own order already holds what it sent to itself. */
        uint32_t origin = step->origin.process == event->process ? ID_NONE : step->origin.process;
        int64_t sent_ns = origin == ID_NONE ? TIME_MIN : step->origin.stamp.l;
        int64_t pull = MAX(ARRAY_LAST(track->ticks).pull, sent_ns);
        uint16_t flags = event->flags | (track->wakes ? EVENT_START : 0);

        ARRAY_PUSH(track->ticks,
                   (struct tick){step->stamp.l, pull, step->origin.index, origin, step->stamp.c != 0});
        assert(step->index == track_newest(track));
        first_ns = MIN(first_ns, step->stamp.l);
        last_ns = MAX(last_ns, step->stamp.l);
        if (origin != ID_NONE)
            custody_receive(&timeline->custody, &track->hearsay, step->index,
                            &timeline->tracks.items[origin].hearsay, step->origin.index);
        else if (flags & EVENT_RECEIVE && step->origin.process == ID_NONE)
            ARRAY_PUSH(track->strays, (struct stray){step->index, step->stamp.l});
        if (!event->assignment_count && !(flags & (EVENT_START | EVENT_END | EVENT_EXIT)))
            continue;
        for (size_t i = 0; i < event->assignment_count; i++) {
            uint32_t slot = slots_find(timeline->slots, &event->assignments[i], false);

            if (slot != SLOT_NONE)
                set_slot(timeline, track, slot, &event->assignments[i], step);
        }
        track->wakes = false;
        note_landmarks(timeline, track, flags);
        if (ARRAY_LAST(track->updates).index == step->index)
            note_custody(timeline, event->process);
    }
    timeline->first_ns = first_ns;
    timeline->last_ns = last_ns;
    timeline->until_ns = MAX(timeline->until_ns, last_ns);
}

uint64_t track_state_lasting(const struct track *track, int64_t at_ns)
{
    return track->oldest +
           BISECT(i, 1, track->ticks.count, tick_last_before(&track->ticks.items[i]) >= at_ns) - 1;
}

uint64_t track_state_begun(const struct track *track, int64_t at_ns)
{
    return track->oldest + BISECT(i, 1, track->ticks.count, track->ticks.items[i].l > at_ns) - 1;
}

size_t track_update_lasting(const struct track *track, int64_t at_ns)
{
    return BISECT(i, 1, track->updates.count, track->updates.items[i].last_before >= at_ns) - 1;
}

size_t track_update_begun(const struct track *track, int64_t at_ns)
{
    return BISECT(i, 1, track->updates.count, track->updates.items[i].l > at_ns) - 1;
}

size_t track_update_in(const struct track *track, uint64_t state)
{
    return BISECT(i, 1, track->updates.count, track->updates.items[i].index > state) - 1;
}

const struct stray *track_stray_in(const struct track *track, uint64_t state)
{
    size_t held = BISECT(i, 0, track->strays.count, track->strays.items[i].index > state);

    return held ? &track->strays.items[held - 1] : NULL;
}

uint32_t timeline_find_absent(const struct timeline *timeline, const bool *reads, int64_t from_ns,
                              int64_t to_ns)
{
    size_t width = timeline->slot_count;

    for (uint32_t p = 0; p < timeline->tracks.count; p++) {
        const struct track *track = &timeline->tracks.items[p];
        const struct update *updates = track->updates.items;

        if ((reads && !reads[(p + 1) * width - 1]) ||
            (!ARRAY_LAST(track->rows) && updates->absences == ARRAY_LAST(track->updates).absences))
            continue;

        size_t oldest = track_update_lasting(track, from_ns), newest = track_update_begun(track, to_ns);

        if (track->rows.items[(newest + 1) * width - 1] ||
            updates[newest].absences > updates[oldest].absences)
            return p;
    }
    return ID_NONE;
}

struct census timeline_census(const struct timeline *timeline, int64_t from_ns, int64_t to_ns)
{
    struct census census = {0, TIME_MAX, TIME_MIN};

    ARRAY_FOR_EACH (track, timeline->tracks) {
        uint64_t before = from_ns == TIME_MIN ? track->oldest : track_state_begun(track, from_ns - 1);
        uint64_t last = track_state_begun(track, to_ns);

        if (last <= before)
            continue;
        census.events += last - before;
        census.first_ns = MIN(census.first_ns, track_tick(track, before + 1)->l);
        census.last_ns = MAX(census.last_ns, track_tick(track, last)->l);
    }
    return census;
}

/* The latest state that needs no send at or after `floor_ns`, among those that the floor forces. What it
 * needs, the floor forces too. */
static uint64_t settled_state(const struct track *track, int64_t floor_ns)
{
    size_t forced = track_state_lasting(track, floor_ns) - track->oldest;

    return track->oldest + BISECT(i, 1, forced + 1, track->ticks.items[i].pull >= floor_ns) - 1;
}

#define DROP_FIRST(array, dropped)                                                                           \
    ((array).count -= (dropped),                                                                             \
     memmove((array).items, (array).items + (dropped), (array).count * sizeof(*(array).items)))

enum {
    IDLE_CAPACITY_MAX = 8,
};

void timeline_forget(struct timeline *timeline, int64_t floor_ns)
{
    ARRAY_FOR_EACH (track, timeline->tracks) {
        uint64_t oldest = settled_state(track, floor_ns);
        size_t ticks = oldest - track->oldest;

        /* A process that has exited or gone quiet must not keep the room that its busiest moment took. */
        if (track->ticks.count == 1 && track->ticks.capacity > IDLE_CAPACITY_MAX) {
            ARRAY_FIT(track->ticks);
            ARRAY_FIT(track->updates);
            ARRAY_FIT(track->rows);
            ARRAY_FIT(track->provenances);
            ARRAY_FIT(track->strays);
        }
        /* Moving no more than is dropped keeps the cost for each event constant. */
        if (2 * ticks < track->ticks.count)
            continue;

        size_t updates = track_update_in(track, oldest);
        const struct stray *stray = track_stray_in(track, oldest);
        size_t strays = stray ? (size_t)(stray - track->strays.items) : 0;

        if (strays)
            DROP_FIRST(track->strays, strays);
        DROP_FIRST(track->ticks, ticks);
        DROP_FIRST(track->updates, updates);
        DROP_FIRST(track->rows, updates * timeline->slot_count);
        DROP_FIRST(track->provenances, updates * timeline->slot_count);
        track->oldest = oldest;
    }
}

bool timeline_least_cut(const struct timeline *timeline, int64_t floor_ns, uint64_t *cut)
{
    const struct track *tracks = timeline->tracks.items;
    size_t count = timeline->tracks.count;
    uint64_t *followed = NEW_ARRAY(uint64_t, count);
    bool possible = true;

    for (size_t p = 0; p < count; p++) {
        uint64_t forced = track_state_lasting(&tracks[p], floor_ns);

        cut[p] = MAX(cut[p], MAX(forced, tracks[p].least));
        followed[p] = settled_state(&tracks[p], floor_ns);
    }
    for (bool rising = true; rising && possible;) {
        rising = false;
        for (size_t p = 0; p < count && possible; p++) {
            possible = cut[p] <= MIN(tracks[p].greatest, track_newest(&tracks[p]));
            while (possible && followed[p] < cut[p]) {
                const struct tick *tick = track_tick(&tracks[p], ++followed[p]);

                if (tick->origin_process != ID_NONE && cut[tick->origin_process] < tick->origin_index) {
                    cut[tick->origin_process] = tick->origin_index;
                    rising = true;
                }
            }
        }
    }
    free(followed);
    return possible;
}

bool timeline_greatest_cut(const struct timeline *timeline, int64_t to_ns, const uint64_t *least,
                           uint64_t *cut)
{
    const struct track *tracks = timeline->tracks.items;
    size_t count = timeline->tracks.count;
    int64_t left_out_ns = TIME_MAX; /* the earliest event outside the cut */

    for (size_t p = 0; p < count; p++) {
        uint64_t begun = track_state_begun(&tracks[p], to_ns);

        cut[p] = MIN(begun, tracks[p].greatest);
        if (cut[p] < least[p])
            return false;
        if (cut[p] < track_newest(&tracks[p]))
            left_out_ns = MIN(left_out_ns, track_tick(&tracks[p], cut[p] + 1)->l);
    }
    for (bool falling = true; falling;) {
        falling = false;
        for (size_t p = 0; p < count; p++) {
            for (uint64_t k = cut[p]; k > least[p] && track_tick(&tracks[p], k)->pull >= left_out_ns; k--) {
                const struct tick *tick = track_tick(&tracks[p], k);

                if (tick->origin_process != ID_NONE && cut[tick->origin_process] < tick->origin_index) {
                    cut[p] = k - 1;
                    left_out_ns = MIN(left_out_ns, tick->l);
                    falling = true;
                }
            }
        }
    }
    return true;
}

void timeline_mark_strings(struct timeline *timeline)
{
    ARRAY_FOR_EACH (track, timeline->tracks)
        ARRAY_FOR_EACH (provenance, track->provenances)
            strings_mark(&timeline->slots->strings, provenance->string);
}

void timeline_free(struct timeline *timeline)
{
    ARRAY_FOR_EACH (track, timeline->tracks) {
        ARRAY_FREE(track->ticks);
        ARRAY_FREE(track->updates);
        ARRAY_FREE(track->rows);
        ARRAY_FREE(track->provenances);
        ARRAY_FREE(track->strays);
        free(track->values);
    }
    ARRAY_FREE(timeline->tracks);
    slots_free(timeline->slots);
}
