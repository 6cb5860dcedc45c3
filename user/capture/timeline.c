#include "capture/timeline.h"

#include "base/nanos.h"

#include <stdlib.h>

enum {
    READING_TRIES = 8,
    READING_WIDTH_NS = 20 * MICROSECOND,
    ROUNDING_NS = MICROSECOND,
};

struct clock_reading clock_read(void)
{
    struct clock_reading reading = {0};

    for (int i = 0; i < READING_TRIES; i++) {
        reading.before_ns = time_now(CLOCK_MONOTONIC);
        reading.real_ns = time_now(CLOCK_REALTIME);
        reading.tai_ns = time_now(CLOCK_TAI);
        reading.after_ns = time_now(CLOCK_MONOTONIC);
        if (reading.after_ns - reading.before_ns < READING_WIDTH_NS)
            break;
    }
    return reading;
}

/* The kernel keeps it in whole seconds, and the time between the two reads only adds to the difference. */
static int64_t tai_offset(const struct clock_reading *reading)
{
    return (reading->tai_ns - reading->real_ns + SECOND / 100) / SECOND * SECOND;
}

/* The least step that explains the two readings. */
static int64_t step_between(const struct clock_reading *earlier, const struct clock_reading *later)
{
    int64_t passed_ns = later->real_ns - earlier->real_ns;
    int64_t least_ns = later->before_ns - earlier->after_ns, most_ns = later->after_ns - earlier->before_ns;

    if (passed_ns > most_ns + ROUNDING_NS)
        return passed_ns - most_ns;
    return passed_ns < least_ns - ROUNDING_NS ? passed_ns - least_ns : 0;
}

void timeline_start(struct timeline *timeline, int64_t offset_ns, const struct clock_reading *reading)
{
    int64_t now_ns = reading->real_ns + offset_ns;

    *timeline = (struct timeline){offset_ns, *reading, now_ns, now_ns};
}

int64_t timeline_now(const struct timeline *timeline)
{
    return timeline_time(timeline, timeline->last.real_ns + timeline->offset_ns);
}

int64_t timeline_tai_to_stamp(const struct timeline *timeline)
{
    return timeline->offset_ns - tai_offset(&timeline->last);
}

bool timeline_observe(struct timeline *timeline, const struct clock_reading *reading, struct doubt *doubt)
{
    struct clock_reading earlier = timeline->last;
    int64_t step_ns = step_between(&earlier, reading);
    int64_t from_ns = timeline_now(timeline);

    timeline->last = *reading;
    if (!step_ns && !reading->was_set && tai_offset(reading) == tai_offset(&earlier))
        return false;

    int64_t clock_ns = reading->real_ns + timeline->offset_ns;
    int64_t unbroken_ns = from_ns + (reading->before_ns - earlier.after_ns);

    timeline->knee_clock_ns = clock_ns;
    timeline->knee_ns = unbroken_ns > clock_ns ? unbroken_ns : clock_ns;

    int64_t caught_up_ns = timeline->knee_ns + (timeline->knee_ns - clock_ns);

    if (step_ns)
        *doubt =
            doubt_make(DOUBT_CLOCK_STEP, ID_NONE, from_ns, caught_up_ns, "the clock was stepped %s by %s",
                       step_ns < 0 ? "back" : "forward", duration_text(llabs(step_ns)).text);
    else
        *doubt = doubt_make(DOUBT_CLOCK_STEP, ID_NONE, from_ns, caught_up_ns, "%s",
                            reading->was_set ? "the clock was set" : "the kernel's TAI offset was changed");
    return true;
}
