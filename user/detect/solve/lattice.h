/* The consistent cuts of a reduced window. Every rule has the form "past this state implies past that one":
 * an edge, a bound on the skew, and a state that a local condition forbids. So the cuts form a lattice, and
 * the least one above any set of states is found by only ever moving forward (Garg and Waldecker). */
#pragma once

#include "detect/window/window.h"
#include "predicate/evaluate.h"

enum outcome {
    OUTCOME_NONE,
    OUTCOME_FOUND,
    OUTCOME_UNDECIDED,
};

/* The cuts between two others whose skew is within a bound. `low` must satisfy every edge. */
struct query {
    const uint32_t *low, *high;
    int64_t skew_ns;
};

struct timed_state {
    int64_t at_ns;
    uint32_t state;
};

struct lattice {
    const struct window *window;
    size_t lane_count, state_count;
    struct timed_state *by_first, *by_last; /* every state, in rising order */
};

void lattice_init(struct lattice *lattice, const struct window *window);
void lattice_free(struct lattice *lattice);

struct climber {
    const struct lattice *lattice;
    struct query query;
    const bool *forbidden; /* by state; may be NULL */
    const wide *values;    /* by state; may be NULL */
    uint32_t *cut;
    wide total;       /* of the values in the cut */
    int64_t first_ns; /* max(first) of the cut */
    size_t expired;   /* how many of by_last end too early to be in it */
    ARRAY(uint32_t) wanted;
};

void climber_init(struct climber *climber, const struct lattice *lattice);

/* Both move to the least cut that will do, and return false if the query has none. The climber is then
 * useless until it is started or copied again. */
bool climber_start(struct climber *climber, const struct query *query, const bool *forbidden,
                   const wide *values);
bool climber_raise(struct climber *climber, uint32_t state);

void climber_copy(struct climber *climber, const struct climber *from);
void climber_free(struct climber *climber);
