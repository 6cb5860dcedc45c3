#include "detect/window/sieve.h"

#include <sys/param.h>

enum {
    /* Looking at a slice costs about as much as this many events, and as many more for each process. */
    GRAIN_EVENTS = 64,
    GRAIN_EVENTS_PER_PROCESS = 8,
    /* The horizon is asked when the bounds fail, or before them if the skew reaches over so many grains. */
    DISTANT_GRAINS = 64,
    /* The horizon is asked what can be forgotten once this many stretches are kept. */
    KEPT_STRETCHES = 6,
    /* After so many slices in a row have been kept, the least slice doubles, up to this part of a span. */
    PATIENCE_SLICES = 4,
    DOUBLINGS_MAX = 4,
    SLICES_PER_SPAN = 8,
};

struct slice {
    struct span span;
    size_t updates;
    bool possible;
};

static int64_t known_floor(const struct sieve *sieve, int64_t from_ns, int64_t skew_ns)
{
    int64_t floor_ns = reach_back(from_ns, skew_ns);

    if (sieve->one_off)
        return MIN(MAX(floor_ns, sieve->one_off_floor_ns), from_ns);
    return sieve->settled ? MAX(floor_ns, sieve->settled_ns) : floor_ns;
}

static int64_t causal_floor(struct sieve *sieve, struct span span)
{
    if (!sieve->has_causal_floor || span.to_ns > sieve->causal.to_ns) {
        sieve->causal = span;
        sieve->causal.floor_ns = horizon_raise(&sieve->horizon, sieve->timeline, sieve->binding->reads, span);
        sieve->has_causal_floor = true;
    }
    return MAX(span.floor_ns, sieve->causal.floor_ns);
}

/* Notes the rows that are within reach of the span, and returns how many are new in it. */
static size_t gather_choices(struct sieve *sieve, struct span span)
{
    const struct timeline *timeline = sieve->timeline;
    size_t updates = 0;

    for (size_t p = 0; p < timeline->tracks.count; p++) {
        const struct track *track = &timeline->tracks.items[p];
        size_t oldest = track_update_lasting(track, span.floor_ns),
               newest = track_update_begun(track, span.to_ns);

        sieve->choices.items[p] =
            (struct choices){track->rows.items + oldest * timeline->slot_count, newest - oldest + 1};
        updates += newest - track_update_begun(track, span.from_ns);
    }
    return updates;
}

/* Whether the choices have one process active at a time, and none of them can make the predicate true alone.
 */
static bool custody_rules_out(struct sieve *sieve)
{
    static const int64_t IDLE[PREDICATE_VARIABLES_MAX + 1];
    const struct timeline *timeline = sieve->timeline;
    struct choices *alone = sieve->alone.items;
    uint64_t chain = 0;

    sieve->active.count = 0;
    for (uint32_t p = 0; p < timeline->tracks.count; p++) {
        const struct track *track = &timeline->tracks.items[p];
        const struct choices *choices = &sieve->choices.items[p];
        const struct update *updates =
            track->updates.items + (size_t)(choices->rows - track->rows.items) / timeline->slot_count;
        bool active = false;

        for (size_t i = 0; i < choices->count; i++) {
            if (!updates[i].chain)
                continue;
            if (chain && chain != updates[i].chain)
                return false;
            chain = updates[i].chain;
            active = true;
        }
        if (active)
            ARRAY_PUSH(sieve->active, p);
        alone[p] = (struct choices){IDLE, 1};
    }
    ARRAY_FOR_EACH (p, sieve->active) {
        alone[*p] = sieve->choices.items[*p];
        if (bounds_decide(sieve->binding, alone) != NEVER_TRUE)
            return false;
        alone[*p] = (struct choices){IDLE, 1};
    }
    return bounds_decide(sieve->binding, alone) == NEVER_TRUE;
}

static void weigh(struct sieve *sieve, struct slice *slice)
{
    slice->updates = gather_choices(sieve, slice->span);
    slice->possible =
        !sieve->prunes || (bounds_decide(span_binding(slice->span, sieve->timeline, sieve->binding),
                                         sieve->choices.items) != NEVER_TRUE &&
                           !custody_rules_out(sieve));
}

static struct slice look(struct sieve *sieve, int64_t skew_ns)
{
    const struct timeline *timeline = sieve->timeline;
    int64_t from_ns = sieve->from_ns;
    int64_t to_ns = time_add(MAX(from_ns, sieve->census.first_ns), sieve->stride_ns - 1);

    if (to_ns >= sieve->census.last_ns || sieve->stride_ns == TIME_MAX)
        to_ns = sieve->to_ns;

    /* Where no state begins, only snapshots without skew are new. */
    struct slice slice = {
        .span = {sieve->census.events ? known_floor(sieve, from_ns, skew_ns) : from_ns, from_ns, to_ns}};
    int64_t grains = time_sub(from_ns, slice.span.floor_ns) / sieve->grain_ns;
    bool distant = slice.span.floor_ns == TIME_MIN || grains >= DISTANT_GRAINS;

    if (to_ns < timeline->start_ns || slice.span.floor_ns > timeline->end_ns)
        return slice;
    if (sieve->one_off || !(distant || sieve->has_causal_floor)) {
        weigh(sieve, &slice);
        if (sieve->one_off || !slice.possible)
            return slice;
    }

    int64_t floor_ns = causal_floor(sieve, slice.span);

    if (!slice.possible || floor_ns > slice.span.floor_ns) {
        slice.span.floor_ns = floor_ns;
        weigh(sieve, &slice);
    }
    return slice;
}

/* While the whole trace is one chain, earlier rows need no second look, however far the skew reaches. */
static bool stays_uncontested(struct sieve *sieve)
{
    if (!sieve->prunes || sieve->timeline->custody.breaks)
        return false;
    /* Between two events with one stamp lies a state that ends just before it begins. */
    sieve->latest = (struct span){reach_back(sieve->from_ns, 1), sieve->from_ns, sieve->to_ns};
    gather_choices(sieve, sieve->latest);
    return custody_rules_out(sieve);
}

/* How far a span reaches into the past. Cutting much finer than that would only repeat work. */
static int64_t overhang(const struct sieve *sieve, struct span span)
{
    int64_t from_ns = MAX(span.from_ns, sieve->census.first_ns);

    return MAX(time_sub(from_ns, MAX(span.floor_ns, sieve->timeline->first_ns)), 0);
}

/* Where nothing can be dropped, looking closely costs as much as solving. */
static void adjust_patience(struct sieve *sieve, const struct slice *slice)
{
    if (!slice->possible) {
        sieve->kept_slices = 0;
    } else if (slice->updates * SLICES_PER_SPAN < sieve->span_updates &&
               sieve->kept_slices < PATIENCE_SLICES * DOUBLINGS_MAX) {
        sieve->kept_slices++;
    }
}

static int64_t least_stride(const struct sieve *sieve)
{
    unsigned doublings = sieve->kept_slices / PATIENCE_SLICES;

    return sieve->grain_ns > TIME_MAX >> doublings ? TIME_MAX : sieve->grain_ns << doublings;
}

static struct slice next_slice(struct sieve *sieve, int64_t skew_ns)
{
    for (;;) {
        struct slice slice = look(sieve, skew_ns);
        int64_t least_ns = MAX(overhang(sieve, slice.span), 1), usual_ns = least_stride(sieve);
        bool crowded = slice.updates > sieve->span_updates;

        if (slice.possible && sieve->stride_ns / 2 >= (crowded ? least_ns : MAX(least_ns, usual_ns)) &&
            sieve->grain_ns < TIME_MAX) {
            sieve->stride_ns /= 2;
            continue;
        }
        adjust_patience(sieve, &slice);
        if (!slice.possible || (sieve->stride_ns < usual_ns && 2 * slice.updates < sieve->span_updates))
            sieve->stride_ns = time_add(sieve->stride_ns, sieve->stride_ns);
        sieve->stride_ns = MAX(sieve->stride_ns, least_ns);
        sieve->latest = slice.span;
        sieve->exhausted = slice.span.to_ns == sieve->to_ns;
        sieve->from_ns = time_add(slice.span.to_ns, 1);
        sieve->has_causal_floor = false;
        return slice;
    }
}

void sieve_begin(struct sieve *sieve, const struct timeline *timeline, struct binding *binding,
                 int64_t from_ns, int64_t to_ns)
{
    struct census census = timeline_census(timeline, from_ns, to_ns);
    uint64_t grains = census.events / (GRAIN_EVENTS + GRAIN_EVENTS_PER_PROCESS * timeline->tracks.count);

    sieve->timeline = timeline;
    sieve->binding = binding;
    sieve->from_ns = from_ns;
    sieve->to_ns = to_ns;
    sieve->census = census;
    sieve->has_causal_floor = false;
    sieve->grain_ns = grains > 1 ? time_sub(census.last_ns, census.first_ns) / (int64_t)grains + 1 : TIME_MAX;
    sieve->kept_slices = sieve->one_off ? 0 : sieve->kept_slices;
    sieve->stride_ns = least_stride(sieve);
    ARRAY_EXTEND_TO(sieve->choices, timeline->tracks.count);
    ARRAY_EXTEND_TO(sieve->alone, timeline->tracks.count);
    sieve->contested = sieve->contested || sieve->one_off || !stays_uncontested(sieve);
    sieve->exhausted = !sieve->contested;
}

bool sieve_next(struct sieve *sieve, int64_t skew_ns, struct span *span)
{
    size_t updates = 0;
    bool begun = false;

    while (!sieve->exhausted) {
        struct slice slice = next_slice(sieve, skew_ns);

        if (!slice.possible && begun)
            break;
        if (!slice.possible)
            continue;
        if (!begun)
            *span = slice.span;
        begun = true;
        span->floor_ns = MIN(span->floor_ns, slice.span.floor_ns);
        span->to_ns = slice.span.to_ns;
        updates += slice.updates;
        if (updates >= sieve->span_updates &&
            time_sub(span->to_ns, span->from_ns) / 2 >= overhang(sieve, *span))
            break;
    }
    return begun;
}

int64_t sieve_settle(struct sieve *sieve, const struct timeline *timeline, const struct binding *binding,
                     int64_t from_ns, int64_t skew_ns)
{
    int64_t floor_ns = known_floor(sieve, from_ns, skew_ns);

    if (sieve->settled && sieve->settled_for_ns == from_ns)
        return floor_ns;

    uint64_t kept = timeline_census(timeline, floor_ns, from_ns).events;

    /* It is worth asking only while what would be kept is long, and growing. */
    if (kept >= KEPT_STRETCHES * sieve->census.events && kept > 2 * sieve->unsettled_events) {
        floor_ns = horizon_settle(&sieve->horizon, timeline, binding->reads, floor_ns, from_ns);
        sieve->unsettled_events = timeline_census(timeline, floor_ns, from_ns).events;
    }
    sieve->settled = true;
    sieve->settled_for_ns = from_ns;
    return sieve->settled_ns = floor_ns;
}

void sieve_free(struct sieve *sieve)
{
    horizon_free(&sieve->horizon);
    ARRAY_FREE(sieve->choices);
    ARRAY_FREE(sieve->alone);
    ARRAY_FREE(sieve->active);
}
