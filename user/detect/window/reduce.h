/* Shrinks a window to one state for each change of values, without changing which values can occur together
 * or at what skew. The events in between survive only in what they imply:
 *
 * - an edge from each change to the latest changes in its causal past;
 * - `first` becomes the latest l in a change's causal past, and `last` the earliest end of a state that comes
 *   before its causal future. The states that fit between two times are then bounded by consistent cuts;
 * - one more lane, without values, for messages received before they were sent: a snapshot that lasts past
 *   such a receive reaches forward to its send.
 *
 * The cost is linear in the events, times the number of changes that an event has heard of at once. */
#pragma once

#include "detect/window/window.h"

struct reducer;

struct reducer *reducer_new(void);

/* Each state of `whole` has at most one edge. False if they form a cycle. */
bool reducer_run(struct reducer *reducer, const struct window *whole, struct window *reduced);
void reducer_free(struct reducer *reducer);
