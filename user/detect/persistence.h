/* Works out `for D` from a predicate's tight intervals (see solve/job.h), in constant time for each.
 *
 * With a skew of e, a piece covers the instants from `first_ns` - e to `last_ns`. So the skew that an instant
 * needs falls along each piece and jumps after it, and the best D instants end where a piece does. They need
 * the skew of their first instant or of their widest gap, and the gaps are kept as a sliding maximum. A
 * zeroed one is ready. */
#pragma once

#include "detect/window/timeline.h"

struct piece {
    int64_t first_ns, last_ns; /* of a latent violation, the first is the later */
    int64_t lasted_ns;         /* by the clocks */
};

struct gap {
    size_t piece; /* the number of the one after it */
    int64_t length_ns;
};

struct persistence {
    RING(struct piece) pieces; /* those that the latest D instants need */
    RING(struct gap) gaps;     /* each is wider than all later ones */
    /* Of all the pieces since the last gap that was too wide. */
    int64_t from_ns, lasted_ns;
};

/* The D instants that end with the latest piece. */
struct cover {
    int64_t from_ns, skew_ns;
};

/* Whether a piece that begins at `first_ns` would be close enough to the latest. */
bool persistence_reaches(const struct persistence *persistence, int64_t first_ns, int64_t skew_ns);

/* False if the skew covers no D instants of the trace that end with this piece. The skew must not rise from
 * one call to the next. */
bool persistence_add(struct persistence *persistence, struct piece piece, const struct timeline *timeline,
                     int64_t skew_ns, struct cover *cover);

/* The longest that a piece of the latest cover lasted by the clocks. */
int64_t persistence_longest(const struct persistence *persistence);

struct persistence persistence_copy(const struct persistence *persistence);
void persistence_free(struct persistence *persistence);
