/* Branch and bound over the cuts of a query, one process at a time, for about as long as it takes Z3 to start
 * on a question. Most questions about the ends of a finding are that small. */
#pragma once

#include "detect/solve/lattice.h"

/* `least` is at the least cut. Undecided once the effort is spent. */
enum outcome branch_find(const struct binding *binding, const struct climber *least, uint32_t *cut);
