/* Conditions on some one or two processes. Two states can be in one cut exactly when neither's least cut is
 * past the other, so one forward scan for each process settles every pair. */
#pragma once

#include "detect/solve/lattice.h"
#include "detect/solve/strategy.h"

/* By state, a bit for each of the core's two roles that it could play. The caller frees it. */
uint8_t *pairs_tabulate(const struct core *core, const struct window *window, const struct binding *binding);

/* `least` is at the least cut. */
bool pairs_find(const struct core *core, const uint8_t *parts, const struct binding *binding,
                const struct climber *least, uint32_t *cut);
