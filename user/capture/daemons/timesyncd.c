/* systemd-timesyncd keeps no estimate of its error, but shows its last exchange with the server on D-Bus. */
#include "capture/daemons/daemons.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The property NTPMessage, as busctl prints it. Times are in microseconds. */
#define SIGNATURE "v (uuuuittayttttbtt)"

enum {
    ROOT_DELAY = 5,
    ROOT_DISPERSION = 6,
    REFERENCE = 8, /* four bytes */
    SENT = 12,
    SERVER_RECEIVED = 13,
    SERVER_SENT = 14,
    RECEIVED = 15,
    FIELDS_USED
};

bool timesyncd_read(const char *message, int64_t now_ns, struct clock_sample *sample)
{
    double fields[FIELDS_USED];
    uint32_t reference = 0;

    if (strncmp(message, SIGNATURE, strlen(SIGNATURE)) != 0)
        return false;
    message += strlen(SIGNATURE);
    for (int i = 0; i < FIELDS_USED; i++) {
        char *end;
        long long number = strtoll(message, &end, 10);

        if (end == message || *end != ' ')
            return false;
        if (i >= REFERENCE && i < SENT)
            reference = reference << 8 | (uint8_t)number;
        fields[i] = (double)number;
        message = end;
    }
    /* Until a server has answered it leaves the clock alone, so another daemon may know better. */
    if (fields[RECEIVED] == 0)
        return false;
    if (ntp_reference_is_local(reference))
        return sample_refuse(sample, CLOCK_EVIDENCE_LOCAL_SERVER);

    /* The longer transit is the offset's size and half the round trip. The offset counts in full, as the
     * kernel may still be slewing it away. */
    double transit_us =
        fmax(fabs(fields[SERVER_RECEIVED] - fields[SENT]), fabs(fields[RECEIVED] - fields[SERVER_SENT]));
    double measured_us = transit_us + fabs(fields[ROOT_DISPERSION]) + fabs(fields[ROOT_DELAY]) / 2;

    return sample_bound(sample, CLOCK_EVIDENCE_TIMESYNCD,
                        measured_us * MICROSECOND +
                            drift_since((double)now_ns - fields[RECEIVED] * MICROSECOND));
}

bool timesyncd_ask(const struct inquiry *inquiry, struct clock_sample *sample)
{
    /* Only `call` heeds --auto-start: `get-property` would have the bus start a stopped timesyncd. */
    static const char *const words[] = {"busctl",
                                        "--auto-start=no",
                                        "call",
                                        "org.freedesktop.timesync1",
                                        "/org/freedesktop/timesync1",
                                        "org.freedesktop.DBus.Properties",
                                        "Get",
                                        "ss",
                                        "org.freedesktop.timesync1.Manager",
                                        "NTPMessage",
                                        NULL};
    struct answer answer;

    /* Its unit has this folder for as long as it runs. */
    if (access("/run/systemd/timesync", F_OK))
        return false;
    inquiry_run(inquiry, words, &answer);
    return timesyncd_read(answer.text, time_now(CLOCK_REALTIME), sample);
}
