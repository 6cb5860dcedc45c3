/* The epsilon that the recorders' own clock evidence supports: each host's clock is within its error of true
 * time, so two differ by at most the sum of theirs. */
#pragma once

#include "trace/catalog.h"

struct clock_bound {
    int64_t epsilon_ns;
    uint32_t worst, second; /* the two recorders that set it; `second` is ID_NONE if there is only one */
};

/* Fails, naming the host, if a process has no recorder or a recorder has no bound. */
int clock_bound_of(const struct catalog *catalog, struct clock_bound *bound, struct error *error);

/* Where the number comes from. The caller frees the sentence. */
char *clock_bound_describe(const struct catalog *catalog, const struct clock_bound *bound);
