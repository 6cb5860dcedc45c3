/* Encodes a predicate over the states of a window, in Z3's unbounded integers. */
#pragma once

#include "detect/smt/session.h"

struct encoding {
    const struct window *window;
    const struct binding *binding;
    const uint32_t *low, *high; /* the states that each lane may be in */
    const Z3_ast *past;         /* by state above `low`: the lane is at it or beyond */
    /* Whether each local expression is worked out beforehand, state by state, or only each variable. */
    bool tabulates;
};

/* Asserts what defines its unknowns, and returns the term that says it is true. */
Z3_ast encode_predicate(struct smt *smt, const struct encoding *encoding);
