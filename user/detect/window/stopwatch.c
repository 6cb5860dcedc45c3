#include "detect/window/stopwatch.h"

#include "detect/window/bisect.h"
#include "predicate/evaluate.h"

#include <sys/param.h>

static void add_spell(struct stopwatch *stopwatch, int64_t from_ns, int64_t to_ns)
{
    if (stopwatch->spells.count && ARRAY_LAST(stopwatch->spells).to_ns == from_ns - 1)
        ARRAY_LAST(stopwatch->spells).to_ns = to_ns;
    else
        ARRAY_PUSH(stopwatch->spells, (struct spell){from_ns, to_ns});
}

/* Moves each process to its update at `at_ns`, and returns the last instant at which they all stay there. */
static int64_t move_to(const struct timeline *timeline, size_t count, size_t *updates, const int64_t **rows,
                       int64_t at_ns)
{
    int64_t until_ns = TIME_MAX;

    for (size_t p = 0; p < count; p++) {
        const struct track *track = &timeline->tracks.items[p];
        size_t next = updates[p] + 1;

        while (next < track->updates.count && track->updates.items[next].l <= at_ns)
            next++;
        if (next < track->updates.count)
            until_ns = MIN(until_ns, track->updates.items[next].l - 1);
        updates[p] = next - 1;
        rows[p] = track->rows.items + updates[p] * timeline->slot_count;
    }
    return until_ns;
}

void stopwatch_sweep(struct stopwatch *stopwatch, const struct timeline *timeline,
                     const struct binding *binding, int64_t from_ns, int64_t to_ns)
{
    size_t count = binding->process_count;
    size_t *updates = NEW_ARRAY(size_t, count);
    const int64_t **rows = NEW_ARRAY(const int64_t *, count);

    if (stopwatch->started)
        from_ns = MAX(from_ns, time_add(stopwatch->swept_ns, 1));
    if (stopwatch->spells.count) {
        stopwatch->spells.items[0] = ARRAY_LAST(stopwatch->spells);
        stopwatch->spells.count = stopwatch->spells.items[0].to_ns == from_ns - 1;
    }
    stopwatch->swept_ns = to_ns;
    stopwatch->started = true;
    from_ns = MAX(from_ns, timeline->start_ns);
    to_ns = MIN(to_ns, timeline->end_ns);
    for (size_t p = 0; p < count; p++)
        updates[p] = track_update_begun(&timeline->tracks.items[p], from_ns);
    for (int64_t at_ns = from_ns; at_ns <= to_ns;) {
        int64_t until_ns = move_to(timeline, count, updates, rows, at_ns);

        if (evaluate_truth(binding->root, &(struct valuation){binding, .rows = rows}))
            add_spell(stopwatch, at_ns, MIN(until_ns, to_ns));
        if (until_ns == TIME_MAX)
            break;
        at_ns = until_ns + 1;
    }
    free(rows);
    free(updates);
}

struct lap stopwatch_longest(const struct stopwatch *stopwatch, const struct timeline *timeline,
                             int64_t from_ns, int64_t to_ns)
{
    const struct spell *spells = stopwatch->spells.items;
    size_t count = stopwatch->spells.count;
    struct lap longest = {0};

    for (size_t at = BISECT(i, 0, count, spells[i].to_ns >= from_ns);
         at < count && spells[at].from_ns <= to_ns; at++) {
        int64_t length_ns = time_sub(MIN(time_add(spells[at].to_ns, 1), timeline->until_ns),
                                     MAX(spells[at].from_ns, timeline->first_ns));

        longest.length_ns = MAX(longest.length_ns, length_ns);
        longest.open = spells[at].to_ns == stopwatch->swept_ns;
    }
    return longest;
}

struct stopwatch stopwatch_copy(const struct stopwatch *stopwatch)
{
    struct stopwatch copy = {.swept_ns = stopwatch->swept_ns, .started = stopwatch->started};

    ARRAY_FOR_EACH (spell, stopwatch->spells)
        ARRAY_PUSH(copy.spells, *spell);
    return copy;
}

void stopwatch_free(struct stopwatch *stopwatch)
{
    ARRAY_FREE(stopwatch->spells);
}
