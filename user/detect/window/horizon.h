/* How far back messages let a snapshot reach, whatever the skew. One that holds an event also holds that
 * event's causal past, so where processes talk, windows stay short even at an infinite epsilon.
 *
 * It keeps a vector clock for each process and follows edges back only as far as that clock has not been, so
 * every event is visited at most once for each process. A zeroed one is ready. */
#pragma once

#include "detect/window/timeline.h"

struct horizon {
    size_t process_count;
    uint64_t *clocks; /* [knower * process_count + known] */
    ARRAY(struct origin) pending;
};

/* A time until which every state lasts, in any snapshot that holds an event in [from_ns, to_ns]; at most
 * `from_ns`, which must not fall from one call to the next. */
int64_t horizon_floor(struct horizon *horizon, const struct timeline *timeline, int64_t from_ns,
                      int64_t to_ns);
void horizon_free(struct horizon *horizon);
