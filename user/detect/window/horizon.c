#include "detect/window/horizon.h"

#include <sys/param.h>

#define NO_EVENT UINT64_MAX

struct survey {
    struct horizon *horizon;
    const struct timeline *timeline;
    const bool *reads;
    struct span span;
    bool endless; /* events that are yet to come are in the span too */
    /* Cuts: what the timeline begins with; the greatest before the span; what every violation holds. */
    uint64_t *oldest, *before, *held;
};

/* What is certain while a process is absent stays so once it is present. So a start never undoes a violation,
 * and an end never makes one. */
enum effect {
    MAKES,
    UNDOES,
};

static bool has_effect(const struct track *track, size_t width, size_t update, enum effect effect)
{
    const int64_t *row = track->rows.items + update * width, *previous = row - width;

    return !(effect == MAKES ? row : previous)[width - 1] && memcmp(row, previous, width * sizeof(*row)) != 0;
}

/* The first event after `state` that may have the effect, or NO_EVENT. */
static uint64_t next_change(const struct survey *survey, size_t process, uint64_t state, enum effect effect)
{
    const struct track *track = &survey->timeline->tracks.items[process];

    if (survey->horizon->every_event_changes)
        return state < track_newest(track) ? state + 1 : NO_EVENT;
    for (size_t update = track_update_in(track, state) + 1; update < track->updates.count; update++)
        if (has_effect(track, survey->timeline->slot_count, update, effect))
            return track->updates.items[update].index;
    return NO_EVENT;
}

static bool is_read(const struct survey *survey, size_t process)
{
    return survey->reads[(process + 1) * survey->timeline->slot_count - 1];
}

/* An event whose causal past is held by every violation that is new because of this process, or NO_EVENT if
 * there is no such violation. */
static uint64_t first_cause(const struct survey *survey, size_t process)
{
    const struct track *track = &survey->timeline->tracks.items[process];
    uint64_t *searched = &survey->horizon->bookmarks.items[process].searched_ahead;
    uint64_t change = next_change(survey, process, MAX(*searched, survey->before[process]), MAKES);

    *searched = change == NO_EVENT ? track_newest(track) : change - 1;
    if (change == NO_EVENT)
        return survey->endless ? track_newest(track) : NO_EVENT;
    return track_tick(track, change)->l <= survey->span.to_ns ? change : NO_EVENT;
}

/* Raises `held` to what all the causes have heard of. */
static void hear_causes(struct survey *survey, uint64_t *heard)
{
    size_t count = survey->timeline->tracks.count;

    memcpy(heard, survey->before, count * sizeof(*heard));
    for (uint32_t knower = 0; knower < count; knower++) {
        uint64_t cause = is_read(survey, knower) ? first_cause(survey, knower) : NO_EVENT;

        if (cause == NO_EVENT)
            continue;

        const uint64_t *past =
            causality_past(&survey->horizon->causality, survey->timeline, survey->held, knower, cause);

        if (!past)
            return;
        for (size_t p = 0; p < count; p++)
            heard[p] = MIN(heard[p], past[p]);
    }
    for (size_t p = 0; p < count; p++)
        survey->held[p] = MAX(survey->held[p], heard[p]);
}

/* The time of the process's first change before the span that a violation may leave out, or TIME_MAX. */
static int64_t first_left_out(const struct survey *survey, size_t process)
{
    const struct track *track = &survey->timeline->tracks.items[process];
    struct bookmark *bookmark = &survey->horizon->bookmarks.items[process];
    uint64_t before = survey->before[process], held = survey->held[process];
    bool by_updates = !survey->horizon->every_event_changes;

    /* Without this, a silent process that keeps setting the same values would be searched again and again. */
    for (size_t update = track_update_in(track, before);
         by_updates && update && track->updates.items[update].index > bookmark->searched_behind; update--) {
        if (has_effect(track, survey->timeline->slot_count, update, UNDOES)) {
            bookmark->latest_change = track->updates.items[update].index;
            break;
        }
    }
    bookmark->searched_behind = before;
    if (held >= (by_updates ? bookmark->latest_change : before))
        return TIME_MAX;
    return track_tick(track, next_change(survey, process, held, UNDOES))->l;
}

/* False if a violation may be new without a change: through a start that a shared span must hold, or a send
 * that was received, by the clocks, before the floor. */
static bool needs_a_change(struct survey *survey)
{
    size_t count = survey->timeline->tracks.count;

    memcpy(survey->held, survey->oldest, count * sizeof(*survey->held));
    if (!timeline_least_cut(survey->timeline, survey->span.floor_ns, survey->held))
        return false;
    for (size_t p = 0; p < count; p++)
        if (survey->held[p] > survey->before[p])
            return false;
    return true;
}

static int64_t find_floor(struct horizon *horizon, const struct timeline *timeline, const bool *reads,
                          struct span span, bool endless)
{
    const struct track *tracks = timeline->tracks.items;
    size_t count = timeline->tracks.count;

    if (span.floor_ns >= span.from_ns)
        return span.floor_ns;
    ARRAY_EXTEND_TO(horizon->bookmarks, count);
    ARRAY_RESERVE(horizon->cuts, 4 * count);

    uint64_t *cuts = horizon->cuts.items, *spare = cuts + 3 * count;
    struct survey survey = {horizon, timeline, reads, span, endless, cuts, cuts + count, cuts + 2 * count};
    /* An event that is yet to come may end a state just before the span. */
    int64_t floor_ns = span.from_ns - endless, left_out_ns = span.from_ns;

    for (size_t p = 0; p < count; p++)
        survey.oldest[p] = tracks[p].oldest;
    if (!timeline_greatest_cut(timeline, span.from_ns - 1, survey.oldest, survey.before) ||
        !needs_a_change(&survey))
        return span.floor_ns;
    hear_causes(&survey, spare);
    for (size_t p = 0; p < count; p++) {
        int64_t at_ns = is_read(&survey, p) ? first_left_out(&survey, p) : TIME_MAX;

        left_out_ns = MIN(left_out_ns, at_ns);
    }
    /* Joined with this cut, a violation is still one, and no later. */
    if (left_out_ns <= span.floor_ns ||
        !timeline_greatest_cut(timeline, left_out_ns - 1, survey.oldest, spare))
        return span.floor_ns;
    for (size_t p = 0; p < count; p++)
        floor_ns = MIN(floor_ns, track_last(&tracks[p], spare[p]));
    return MAX(floor_ns, span.floor_ns);
}

int64_t horizon_raise(struct horizon *horizon, const struct timeline *timeline, const bool *reads,
                      struct span span)
{
    return find_floor(horizon, timeline, reads, span, false);
}

int64_t horizon_settle(struct horizon *horizon, const struct timeline *timeline, const bool *reads,
                       int64_t floor_ns, int64_t from_ns)
{
    return find_floor(horizon, timeline, reads, (struct span){floor_ns, from_ns, TIME_MAX}, true);
}

void horizon_free(struct horizon *horizon)
{
    causality_free(&horizon->causality);
    ARRAY_FREE(horizon->bookmarks);
    ARRAY_FREE(horizon->cuts);
}
