/* The recorder's time: CLOCK_REALTIME plus --clock-offset, made safe against steps of that clock.
 *
 * A step shows as a change in the distance between the real and the monotonic clock, which slewing moves
 * alike. After a step forward the time jumps too. After a step back it must not fall, so it runs at half
 * speed until the clock has caught up. Either way the span is a doubt. */
#pragma once

#include "trace/doubt.h"

struct clock_reading {
    int64_t before_ns, after_ns; /* CLOCK_MONOTONIC, around the two others */
    int64_t real_ns, tai_ns;
    bool was_set; /* the kernel said so, which also catches a step that was undone at once */
};

struct timeline {
    int64_t offset_ns;
    struct clock_reading last;
    int64_t knee_clock_ns, knee_ns; /* what the clock and the time were just after the last step */
};

struct clock_reading clock_read(void);

void timeline_start(struct timeline *timeline, int64_t offset_ns, const struct clock_reading *reading);

/* Returns true, and fills in the doubt, if stamps taken since the last reading cannot be trusted. */
bool timeline_observe(struct timeline *timeline, const struct clock_reading *reading, struct doubt *doubt);

/* The time for a stamp that was taken after the last step. */
static inline int64_t timeline_time(const struct timeline *timeline, int64_t stamp_ns)
{
    int64_t slowed_ns = timeline->knee_ns + (stamp_ns - timeline->knee_clock_ns) / 2;

    return stamp_ns >= timeline->knee_clock_ns && slowed_ns > stamp_ns ? slowed_ns : stamp_ns;
}

/* The time of the last reading. */
int64_t timeline_now(const struct timeline *timeline);

/* What the probes must add to CLOCK_TAI. */
int64_t timeline_tai_to_stamp(const struct timeline *timeline);
