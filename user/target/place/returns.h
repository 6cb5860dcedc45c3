/* Where to probe a function's return. Probes on RET instructions change nothing in the program, so they are
 * used whenever they provably see every return: the function's own, and those of the functions of its module
 * that it ends by jumping to (tail_call.h). The rest takes a uretprobe, where that is safe. */
#pragma once

#include "tail_call.h"
#include "target/place/site.h"

struct return_place {
    uint64_t address;
    uint32_t roles, jumps_if; /* as in a tail_step; no role for a RET of the function itself */
};

struct returns {
    ARRAY(struct return_place) places; /* none means a uretprobe */
    size_t callee_count;
};

int returns_find(struct planning *planning, const struct site *site, struct returns *returns,
                 struct error *error);
