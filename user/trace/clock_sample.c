#include "trace/clock_sample.h"

#include <stdbool.h>
#include <stddef.h>

static const struct {
    const char *source;
    struct clock_flaw flaw;
} kinds[CLOCK_EVIDENCE_COUNT] = {
    [CLOCK_EVIDENCE_NONE].flaw = {"it is not synchronised", "run chrony or another NTP client"},
    [CLOCK_EVIDENCE_ADJTIMEX].source = "adjtimex",
    [CLOCK_EVIDENCE_CHRONY].source = "chrony",
    [CLOCK_EVIDENCE_NTPD].source = "ntpd",
    [CLOCK_EVIDENCE_TIMESYNCD].source = "systemd-timesyncd",
    [CLOCK_EVIDENCE_PTP4L].source = "ptp4l",
    [CLOCK_EVIDENCE_LOCAL].flaw = {"it is synchronised only to itself, as with chronyd's 'local stratum'",
                                   "give its daemon a source of true time"},
    [CLOCK_EVIDENCE_LOCAL_SERVER].flaw = {"it is synchronised to a server that claims no source of true time",
                                          "give that server one"},
    [CLOCK_EVIDENCE_NO_FIGURE].flaw = {"it is called synchronised with an error of 0, which nothing measured",
                                       "record where chronyd, ntpd, systemd-timesyncd or ptp4l can be asked"},
    [CLOCK_EVIDENCE_PTP_HARDWARE].flaw = {"ptp4l has only its network card's clock synchronised, and phc2sys "
                                          "cannot be asked",
                                          "let chronyd follow the card with 'refclock PHC'"},
};

/* linuxptp zeroes the kernel's maximum error about once a second, which leaves only its growth since. */
static bool is_mere_growth(int64_t error_ns)
{
    return error_ns % CLOCK_ERROR_GROWTH_NS == 0 && error_ns / CLOCK_ERROR_GROWTH_NS <= 4;
}

const struct clock_flaw *clock_sample_flaw(const struct clock_sample *sample)
{
    if (!kinds[sample->evidence].source)
        return &kinds[sample->evidence].flaw;
    if (sample->evidence == CLOCK_EVIDENCE_CHRONY && sample->error_ns < CLOCK_ERROR_LEAST_NS)
        return &kinds[CLOCK_EVIDENCE_LOCAL].flaw;
    if (sample->evidence == CLOCK_EVIDENCE_ADJTIMEX &&
        (sample->error_ns < CLOCK_ERROR_LEAST_NS || is_mere_growth(sample->error_ns)))
        return &kinds[CLOCK_EVIDENCE_NO_FIGURE].flaw;
    return NULL;
}

const char *clock_sample_source(const struct clock_sample *sample)
{
    return kinds[sample->evidence].source;
}
