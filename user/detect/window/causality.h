/* A vector clock for each process, worked out on demand. It follows edges back only as far as that clock has
 * not been, so an event is visited about once for each process at most. Clocks that are far behind share the
 * work up to a recent event that they have all heard of, the milestone. A zeroed one is ready. */
#pragma once

#include "detect/window/timeline.h"

struct landing {
    uint32_t process;
    uint64_t index;
};

struct causality {
    size_t process_count;
    uint64_t *clocks; /* [knower * process_count + known], then the milestone's clock and a spare one */
    uint32_t milestone_process;
    ARRAY(struct landing) pending;
};

/* By process, how many of its events are in the causal past of the knower's event `index`, which must not
 * fall from one call to the next. Edges into the cut `ignored`, which must hold what the timeline has
 * forgotten and is just that if NULL, are missed. NULL if there are too many processes. It is valid until the
 * next call. */
const uint64_t *causality_past(struct causality *causality, const struct timeline *timeline,
                               const uint64_t *ignored, uint32_t knower, uint64_t index);
void causality_free(struct causality *causality);
