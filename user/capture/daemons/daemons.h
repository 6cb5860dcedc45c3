/* What each time daemon says of the system clock's error. They are only asked: none is started or changed.
 *
 * An _ask function returns false if its daemon gave no answer. Otherwise it fills in the sample's evidence
 * and error, and the evidence may be a reason why there is no bound. A _read function does the same for an
 * answer at hand. */
#pragma once

#include "base/nanos.h"
#include "capture/daemons/inquiry.h"
#include "trace/clock_sample.h"

#include <math.h>

bool chronyd_ask(const struct inquiry *inquiry, struct clock_sample *sample);
bool ntpd_ask(const struct inquiry *inquiry, struct clock_sample *sample);
bool timesyncd_ask(const struct inquiry *inquiry, struct clock_sample *sample);
bool ptp4l_ask(const struct inquiry *inquiry, struct clock_sample *sample);

/* `now_ns` is by the system clock. */
bool chronyd_read(const char *tracking, struct clock_sample *sample);
bool ntpd_read(const char *variables, struct clock_sample *sample);
bool timesyncd_read(const char *message, int64_t now_ns, struct clock_sample *sample);
bool ptp4l_read(const char *data_sets, int64_t now_ns, struct clock_sample *sample);

/* Whether an NTP server with this reference id serves its own clock: chronyd's 127.127.1.1, ntpd's local
 * clock driver (127.127.1.x, or LOCL at stratum 1), or ntpd in orphan mode (127.0.0.1, or LOOP). */
static inline bool ntp_reference_is_local(uint32_t id)
{
    return id >> 8 == 0x7f7f01 || id == 0x4c4f434c || id == 0x7f000001 || id == 0x4c4f4f50;
}

/* How far a clock can have drifted since it was measured, for daemons that do not say. */
static inline double drift_since(double age_ns)
{
    return fabs(age_ns) * CLOCK_ERROR_GROWTH_NS / (double)SECOND;
}

static inline bool sample_refuse(struct clock_sample *sample, enum clock_evidence reason)
{
    sample->evidence = reason;
    sample->error_ns = 0;
    return true;
}

/* False if the figure is not a number, or is absurd. */
static inline bool sample_bound(struct clock_sample *sample, enum clock_evidence source, double error_ns)
{
    if (!(error_ns >= 0 && error_ns < 1e18))
        return false;
    if (error_ns == 0)
        return sample_refuse(sample, CLOCK_EVIDENCE_NO_FIGURE);
    sample->evidence = source;
    sample->error_ns = llround(fmax(error_ns, CLOCK_ERROR_LEAST_NS));
    return true;
}
