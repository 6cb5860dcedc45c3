/* How far along one lane each state of a window needs a cut to be: one component of every state's vector
 * clock. A lane costs one pass over the edges, when it is first asked about. A zeroed one is ready, and
 * serves one window. */
#pragma once

#include "detect/window/window.h"

struct ancestry {
    ARRAY(uint32_t) order; /* the states, each after those that it needs */
    ARRAY(uint32_t *) lanes;
    size_t held; /* numbers in all of `lanes` */
};

/* By state, a state of the lane that every cut which holds it has reached, or 0. It never falls along a lane.
 * NULL once that would take too much memory. */
const uint32_t *ancestry_of(struct ancestry *ancestry, const struct window *window, uint32_t lane);
void ancestry_free(struct ancestry *ancestry);
