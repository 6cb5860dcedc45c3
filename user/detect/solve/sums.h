/* Bounds on a sum of local values. Its least and greatest values over the consistent cuts are minimum cuts
 * (Chase and Garg). For an equality, the cuts on a path to the extreme are tried one event at a time: with
 * steps of 1 that meets every value between. */
#pragma once

#include "detect/solve/graph.h"
#include "detect/solve/strategy.h"

/* What each state adds to the sum. The caller frees it. NULL if the values are too large to add up safely. */
wide *sums_tabulate(const struct core *core, const struct window *window, const struct binding *binding);

/* `climber` is at the least cut, with those values, and may be moved. Undecided only if the path jumped over
 * the target of an equality. */
enum outcome sums_find(const struct core *core, struct climber *climber, uint32_t *cut);
