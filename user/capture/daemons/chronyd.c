/* Through chronyc, whose -c prints one line of fields with commas between. */
#include "capture/daemons/daemons.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TRACKING_REFERENCE = 0,
    TRACKING_SOURCE = 1,
    TRACKING_OFFSET = 4,
    TRACKING_ROOT_DELAY = 10,
    TRACKING_ROOT_DISPERSION = 11,
    TRACKING_LEAP_STATUS = 13,
    NTPDATA_REFERENCE = 15,
};

/* Its own reference under `local`. Any other is the address of its source, or a reference clock's name. */
#define LOCAL_REFERENCE 0x7f7f0101

/* Empty if the line has too few. */
static const char *field(const char *line, int number)
{
    for (; number && *line; line++)
        number -= *line == ',';
    return line;
}

static double nanoseconds_in(const char *line, int number)
{
    const char *text = field(line, number);
    char *end;
    double seconds = strtod(text, &end);

    return end != text && *end == ',' ? fabs(seconds) * (double)SECOND : NAN;
}

static uint32_t reference_in(const char *line, int number)
{
    return (uint32_t)strtoul(field(line, number), NULL, 16);
}

static bool starts_with(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

bool chronyd_read(const char *tracking, struct clock_sample *sample)
{
    const char *leap = field(tracking, TRACKING_LEAP_STATUS);
    double error_ns = nanoseconds_in(tracking, TRACKING_OFFSET) +
                      nanoseconds_in(tracking, TRACKING_ROOT_DISPERSION) +
                      nanoseconds_in(tracking, TRACKING_ROOT_DELAY) / 2;

    if (!*leap || isnan(error_ns))
        return false;
    if (!starts_with(leap, "Normal") && !starts_with(leap, "Insert") && !starts_with(leap, "Delete"))
        return sample_refuse(sample, CLOCK_EVIDENCE_NONE);
    if (reference_in(tracking, TRACKING_REFERENCE) == LOCAL_REFERENCE)
        return sample_refuse(sample, CLOCK_EVIDENCE_LOCAL);
    return sample_bound(sample, CLOCK_EVIDENCE_CHRONY, error_ns);
}

/* chronyd tells this only through its Unix socket, which is for root and its own user. */
static bool server_is_local(const struct inquiry *inquiry, const char *tracking)
{
    const char *source = field(tracking, TRACKING_SOURCE);
    char address[INET6_ADDRSTRLEN];
    struct in6_addr parsed;
    struct answer answer;

    snprintf(address, sizeof(address), "%.*s", (int)strcspn(source, ","), source);
    if (inet_pton(AF_INET, address, &parsed) != 1 && inet_pton(AF_INET6, address, &parsed) != 1)
        return false;
    inquiry_run(inquiry, (const char *[]){"chronyc", "-c", "ntpdata", address, NULL}, &answer);
    return ntp_reference_is_local(reference_in(answer.text, NTPDATA_REFERENCE));
}

bool chronyd_ask(const struct inquiry *inquiry, struct clock_sample *sample)
{
    struct answer tracking;

    inquiry_run(inquiry, (const char *[]){"chronyc", "-c", "tracking", NULL}, &tracking);
    if (!chronyd_read(tracking.text, sample))
        return false;
    if (sample->evidence == CLOCK_EVIDENCE_CHRONY && server_is_local(inquiry, tracking.text))
        sample_refuse(sample, CLOCK_EVIDENCE_LOCAL_SERVER);
    return true;
}
