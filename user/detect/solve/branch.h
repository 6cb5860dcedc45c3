/* Branch and bound over the cuts, for any predicate. Holding one lane back holds back all that its next state
 * would cause, and what is left is often few enough rows for interval arithmetic to rule out. The lane then
 * moves on, as in a forward scan. Where a protocol keeps the predicate false, some lane always can, such as a
 * leader's, and the time is linear. Where none can, it tries the states of one lane after another, and soon
 * gives up, which leaves the question to Z3. */
#pragma once

#include "detect/solve/ancestry.h"
#include "detect/solve/lattice.h"

/* `least` is at the least cut of its query. The cut that is found is the first in dictionary order. */
enum outcome branch_find(const struct binding *binding, struct ancestry *ancestry,
                         const struct climber *least, uint32_t *cut);
