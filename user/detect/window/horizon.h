/* How far back messages let a snapshot reach, whatever the skew. One that holds an event also holds that
 * event's causal past, so where processes talk, windows stay short even at an infinite epsilon. A zeroed
 * one is ready. */
#pragma once

#include "detect/window/causality.h"

struct horizon {
    struct causality causality;
};

/* A time until which every state lasts, in any snapshot that holds an event in [from_ns, to_ns]; at most
 * `from_ns`, which must not fall from one call to the next. */
int64_t horizon_floor(struct horizon *horizon, const struct timeline *timeline, int64_t from_ns,
                      int64_t to_ns);
void horizon_free(struct horizon *horizon);
