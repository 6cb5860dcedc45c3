/* linuxptp, through pmc, which prints each data set as lines of a name and a value. */
#include "capture/daemons/daemons.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SOCKET_PATH "/var/run/ptp4l"

enum {
    /* IEEE 1588's clockAccuracy: 1 ps, 2.5 ps, 10 ps, 25 ps and so on up to 1 s, and then 10 s. */
    ACCURACY_FINEST = 0x17,
    ACCURACY_COARSEST = 0x30,
    /* pmc waits only 100 ms for its answers. */
    TRIES = 3,
};

/* The first value of that name from `text` on. Empty if there is none. */
static const char *value_of(const char *text, const char *name)
{
    size_t length = strlen(name);

    for (const char *at = text; *(at += strspn(at, " \t\n")); at += strcspn(at, "\n"))
        if (!strncmp(at, name, length) && at[length] == ' ')
            return at + length + strspn(at + length, " ");
    return "";
}

static double number_of(const char *text, const char *name)
{
    const char *value = value_of(text, name);
    char *end;
    double number = strtod(value, &end);

    return end != value ? number : NAN;
}

static bool is_word(const char *value, const char *word)
{
    return strcspn(value, "\n") == strlen(word) && !strncmp(value, word, strlen(word));
}

/* How the port that follows a master takes its stamps; NULL if none does. */
static const char *stamping_of_follower(const char *text)
{
    while (*(text = value_of(text, "portState")))
        if (is_word(text, "SLAVE") || is_word(text, "UNCALIBRATED"))
            return value_of(text, "timestamping");
    return NULL;
}

static double accuracy_ns(int code)
{
    int steps = code - ACCURACY_FINEST + (code == ACCURACY_COARSEST), decades = steps / 2;

    return pow(10, decades - 3) * (steps % 2 ? 2.5 : 1);
}

bool ptp4l_read(const char *data_sets, int64_t now_ns, struct clock_sample *sample)
{
    double offset_ns = number_of(data_sets, "master_offset");
    double measured_ns = number_of(data_sets, "ingress_time");
    double delay_ns = number_of(data_sets, "meanPathDelay");
    double accuracy = number_of(data_sets, "gm.ClockAccuracy");
    double traceable = number_of(data_sets, "timeTraceable");
    const char *stamping = stamping_of_follower(data_sets);

    if (isnan(offset_ns + measured_ns + delay_ns + accuracy + traceable) ||
        !*value_of(data_sets, "portState"))
        return false;
    /* It has no offset before it has measured the delay. */
    if (!stamping || measured_ns == 0 || delay_ns == 0)
        return sample_refuse(sample, CLOCK_EVIDENCE_NONE);
    if (traceable == 0 || accuracy < ACCURACY_FINEST || accuracy > ACCURACY_COARSEST)
        return sample_refuse(sample, CLOCK_EVIDENCE_LOCAL_SERVER);
    if (!is_word(stamping, "SOFTWARE"))
        return sample_refuse(sample, CLOCK_EVIDENCE_PTP_HARDWARE);
    /* At worst the whole round trip is spent one way, and the offset is then wrong by the mean delay. */
    return sample_bound(sample, CLOCK_EVIDENCE_PTP4L,
                        fabs(offset_ns) + fabs(delay_ns) + accuracy_ns((int)accuracy) +
                            drift_since((double)now_ns - measured_ns));
}

bool ptp4l_ask(const struct inquiry *inquiry, struct clock_sample *sample)
{
    /* With no boundary hops, the questions do not leave the host. */
    static const char *const words[] = {"pmc",
                                        "-u",
                                        "-b0",
                                        "-s",
                                        SOCKET_PATH,
                                        "GET PORT_PROPERTIES_NP",
                                        "GET PARENT_DATA_SET",
                                        "GET TIME_PROPERTIES_DATA_SET",
                                        "GET CURRENT_DATA_SET",
                                        "GET TIME_STATUS_NP",
                                        NULL};
    struct answer answer;

    for (int i = 0; i < TRIES && !access(SOCKET_PATH, W_OK); i++) {
        inquiry_run(inquiry, words, &answer);
        if (ptp4l_read(answer.text, time_now(CLOCK_REALTIME), sample))
            return true;
    }
    return false;
}
