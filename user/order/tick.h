/* How coarse a clock is, told from its stamps alone. A zeroed gauge has seen none. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct tick_gauge {
    bool started;
    int64_t last_ns;
    uint64_t repeats, gaps;  /* of successive stamps: equal, and different */
    uint64_t gap_divisor_ns; /* the greatest that all gaps share */
    uint64_t stamp_divisor_ns;
    /* The least gap and those that are nearly as small. */
    uint64_t least_gap_ns, near_most_ns, near_count;
    uint64_t far_least_ns; /* the least of the others, or 0 */
};

void tick_gauge_add(struct tick_gauge *gauge, int64_t stamp_ns);

/* 1 for a clock that shows no sign of being coarse. */
int64_t tick_gauge_shown_ns(const struct tick_gauge *gauge);

/* No less than that. A few round stamps suggest a tick, though they may be chance or made up. */
int64_t tick_gauge_suggested_ns(const struct tick_gauge *gauge);
