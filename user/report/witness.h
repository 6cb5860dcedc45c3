/* What the forms of a finding agree on: where its snapshot lies in time, and which processes to show. */
#pragma once

#include "detect/result.h"

/* The two states that are furthest apart, and so set the skew. */
struct witness_bounds {
    int64_t latest_first_ns;   /* TIME_MIN if no process has an event in the snapshot */
    int64_t earliest_last_ns;  /* TIME_MAX if no state is known to end */
    uint32_t latest, earliest; /* the processes, or ID_NONE in those cases */
};

struct witness_bounds witness_bounds(const struct finding *finding);

/* Of the snapshot alone. A finding with `for` can need more. */
int64_t witness_skew(const struct witness_bounds *bounds);

/* The moment of a state that is nearest to where the last state begins: there the snapshot cuts it. */
int64_t witness_cut_ns(const struct witness_state *state, const struct witness_bounds *bounds);

/* Fills `processes` with at most `room` of those that matter, in the catalog's order, and returns how many.
 * The two that set the skew are never the ones left out. `*left_out` counts the rest. */
size_t witness_choose(const struct finding *finding, uint32_t *processes, size_t room, size_t *left_out);

enum passage {
    PASSAGE_BEFORE,
    PASSAGE_IN_FLIGHT, /* sent in the snapshot, and received after it */
    PASSAGE_AFTER,
};

enum passage witness_passage(const struct finding *finding, const struct exchange *exchange);
