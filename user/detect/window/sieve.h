/* Walks along the timeline in slices, drops those in which the values within reach cannot make the predicate
 * true, and joins the rest into spans of a size that suits the engine. A slice doubles after it is dropped
 * and halves when it cannot be, so long quiet stretches cost almost nothing. */
#pragma once

#include "detect/window/horizon.h"
#include "predicate/bounds.h"

/* The binding to decide a span with: the one for absence only where that is needed, since it is slower. */
static inline struct binding *span_binding(struct span span, const struct timeline *timeline,
                                           struct binding *binding)
{
    bool all_present = timeline_find_absent(timeline, binding->reads, span.floor_ns, span.to_ns) == ID_NONE;

    return all_present ? binding : binding_with_absence(binding);
}

/* Zero it, then set the first two fields. */
struct sieve {
    /* A span ends once it has so many, if it is also longer than its reach into the past. */
    size_t span_updates;
    bool prunes;
    /* One chain of custody no longer rules out every violation since the outset. Set it when the binding
     * changes. */
    bool contested;
    /* Set it before each stretch if that is of another timeline than the last, as with keys: nothing is then
     * carried over or built up, and no span reaches below `one_off_floor_ns`. */
    bool one_off;
    int64_t one_off_floor_ns;

    const struct timeline *timeline;
    struct binding *binding;
    int64_t from_ns, to_ns;
    struct census census;
    int64_t grain_ns, stride_ns;
    struct span latest;   /* slice */
    unsigned kept_slices; /* in a row */
    bool exhausted;
    bool has_causal_floor; /* the horizon has been asked about the slice that begins at `from_ns` */
    bool settled;          /* no later span reaches below `settled_ns` */
    struct horizon horizon;
    struct span causal;
    int64_t settled_ns, settled_for_ns;
    uint64_t unsettled_events;
    ARRAY(struct choices) choices, alone;
    ARRAY(uint32_t) active;
};

/* Each stretch must begin after the one before. */
void sieve_begin(struct sieve *sieve, const struct timeline *timeline, struct binding *binding,
                 int64_t from_ns, int64_t to_ns);

/* The next span in which a violation with at most this skew may lie. */
bool sieve_next(struct sieve *sieve, int64_t skew_ns, struct span *span);

/* Between stretches: a floor for every span from `from_ns` on with at most this skew. The binding must be the
 * last that there will be. */
int64_t sieve_settle(struct sieve *sieve, const struct timeline *timeline, const struct binding *binding,
                     int64_t from_ns, int64_t skew_ns);
void sieve_free(struct sieve *sieve);
