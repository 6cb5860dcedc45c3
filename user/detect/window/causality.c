#include "detect/window/causality.h"

#include <sys/param.h>

enum {
    /* Beyond this the clocks would cost more than they save. */
    PROCESSES_MAX = 256,
    /* A milestone lies this many of its process's events back, so that the others have had time to hear. */
    MILESTONE_EVENTS = 64,
};

static uint64_t unvisited_after(const struct timeline *timeline, const uint64_t *ignored,
                                const uint64_t *clock, uint32_t process)
{
    return MAX(clock[process], ignored ? ignored[process] : timeline->tracks.items[process].oldest);
}

static void follow(struct causality *causality, const struct timeline *timeline, const uint64_t *ignored,
                   uint64_t *clock, struct landing goal)
{
    ARRAY_PUSH(causality->pending, goal);
    while (causality->pending.count) {
        struct landing known = causality->pending.items[--causality->pending.count];
        const struct track *track = &timeline->tracks.items[known.process];
        uint64_t seen = unvisited_after(timeline, ignored, clock, known.process);

        clock[known.process] = MAX(clock[known.process], known.index);
        if (known.index <= seen)
            continue;
        ARRAY_RESERVE(causality->pending, causality->pending.count + (known.index - seen));

        struct landing *pending = causality->pending.items + causality->pending.count;

        /* Without branches: whether an event is a receive cannot be predicted. */
        for (const struct tick *tick = track_tick(track, seen + 1), *last = track_tick(track, known.index);
             tick <= last; tick++) {
            bool edge = tick->origin_process != ID_NONE;

            *pending = (struct landing){tick->origin_process, tick->origin_index};
            pending += edge & (clock[edge ? tick->origin_process : 0] < tick->origin_index);
        }
        causality->pending.count = (size_t)(pending - causality->pending.items);
    }
}

/* Guesses that the goal comes after the milestone, whose past then needs no visit, and checks the guess. */
static bool follow_from_milestone(struct causality *causality, const struct timeline *timeline,
                                  const uint64_t *ignored, uint64_t *clock, struct landing goal)
{
    size_t count = causality->process_count;
    uint64_t *milestone = causality->clocks + count * count, *trial = milestone + count;
    uint32_t owner = causality->milestone_process;

    if (clock[owner] >= milestone[owner])
        return false;
    for (size_t p = 0; p < count; p++)
        trial[p] = MAX(clock[p], milestone[p]);
    trial[owner]--;
    follow(causality, timeline, ignored, trial, goal);
    if (trial[owner] < milestone[owner])
        return false;
    memcpy(clock, trial, count * sizeof(*clock));
    return true;
}

const uint64_t *causality_past(struct causality *causality, const struct timeline *timeline,
                               const uint64_t *ignored, uint32_t knower, uint64_t index)
{
    size_t count = timeline->tracks.count;

    if (count > PROCESSES_MAX)
        return NULL;
    if (count != causality->process_count) {
        free(causality->clocks);
        causality->clocks = NEW_ARRAY(uint64_t, (count + 2) * count);
        causality->process_count = count;
    }

    uint64_t *clock = causality->clocks + knower * count;
    struct landing goal = {knower, index};

    if (index > unvisited_after(timeline, ignored, clock, knower) + (uint64_t)2 * MILESTONE_EVENTS &&
        !follow_from_milestone(causality, timeline, ignored, clock, goal)) {
        follow(causality, timeline, ignored, clock, (struct landing){knower, index - MILESTONE_EVENTS});
        memcpy(causality->clocks + count * count, clock, count * sizeof(*clock));
        causality->milestone_process = knower;
    }
    follow(causality, timeline, ignored, clock, goal);
    return clock;
}

void causality_free(struct causality *causality)
{
    free(causality->clocks);
    ARRAY_FREE(causality->pending);
}
