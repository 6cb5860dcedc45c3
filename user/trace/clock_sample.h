/* What a recorder knew of its clock's error at one moment, and whether that is a bound. */
#pragma once

#include <stdint.h>

/* The values are stored in recordings. */
enum clock_evidence {
    CLOCK_EVIDENCE_NONE = 0, /* the host is not synchronised */

    /* Who gave the bound. */
    CLOCK_EVIDENCE_ADJTIMEX = 1,
    CLOCK_EVIDENCE_CHRONY = 2,
    CLOCK_EVIDENCE_NTPD = 3,
    CLOCK_EVIDENCE_TIMESYNCD = 4,
    CLOCK_EVIDENCE_PTP4L = 5,

    /* Why a host that calls itself synchronised has none. */
    CLOCK_EVIDENCE_LOCAL = 6,
    CLOCK_EVIDENCE_LOCAL_SERVER = 7,
    CLOCK_EVIDENCE_NO_FIGURE = 8,
    CLOCK_EVIDENCE_PTP_HARDWARE = 9,

    CLOCK_EVIDENCE_COUNT
};

enum {
    /* Recorders round a bound up to this. A smaller one is from release 0.1.0, which believed a daemon that
     * had no source. */
    CLOCK_ERROR_LEAST_NS = 1000,
    /* What the kernel adds to its maximum error each second: its tolerance of 500 ppm. */
    CLOCK_ERROR_GROWTH_NS = 500000,
};

/* How far a recorder's clock could be from true time at one moment. */
struct clock_sample {
    uint32_t recorder;
    enum clock_evidence evidence;
    int64_t t_ns;
    int64_t error_ns;
};

struct clock_flaw {
    const char *cause; /* a clause about the clock: "it is not synchronised" */
    const char *remedy;
};

/* Why the sample bounds nothing, or NULL if it is a bound. */
const struct clock_flaw *clock_sample_flaw(const struct clock_sample *sample);

/* Who gave the bound, for a sample with no flaw. */
const char *clock_sample_source(const struct clock_sample *sample);
