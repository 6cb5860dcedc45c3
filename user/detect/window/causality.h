/* A vector clock for each process, worked out on demand. It follows edges back only as far as that clock has
 * not been, so every event is visited at most once for each process. A zeroed one is ready. */
#pragma once

#include "detect/window/timeline.h"

struct causality {
    size_t process_count;
    uint64_t *clocks; /* [knower * process_count + known] */
    ARRAY(struct origin) pending;
};

/* By process, how many of its events are in the causal past of the knower's event `index`, which must not
 * fall from one call to the next. Edges that the timeline has forgotten are missed. NULL if there are too
 * many processes. It is valid until the next call. */
const uint64_t *causality_past(struct causality *causality, const struct timeline *timeline, uint32_t knower,
                               uint64_t index);
void causality_free(struct causality *causality);
