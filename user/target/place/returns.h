/* Where to probe a function's return. A uretprobe swaps the return address on the stack, which ends a program
 * that unwinds through the frame, moves its stack or switches to another. Probes on the RET instructions
 * change nothing, so they are used whenever they provably see every return. */
#pragma once

#include "target/place/site.h"

struct returns {
    ARRAY(uint64_t) addresses; /* of the RET instructions; none means a uretprobe */
};

int returns_find(struct planning *planning, const struct site *site, struct returns *returns,
                 struct error *error);
