#include "capture/evidence.h"

#include "base/array.h"
#include "capture/daemons/daemons.h"

#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define SAMPLE_PERIOD_NS (5 * SECOND)
#define PATIENCE_NS      (2 * SECOND)

/* The kernel's errors start here. The maximum stops growing here too, and it then calls itself
 * unsynchronised. */
#define UNSYNCHRONISED_NS (16 * SECOND)

void evidence_from_adjtimex(const struct timex *timex, int state, struct clock_sample *sample)
{
    /* chronyd's and ntpd's `maxerror` holds the root dispersion and half the root delay. */
    int64_t most_ns = timex->maxerror * MICROSECOND, estimate_ns = timex->esterror * MICROSECOND;
    int64_t offset_ns = labs(timex->offset) * (timex->status & STA_NANO ? 1 : MICROSECOND);

    /* systemd-timesyncd writes 0 to both errors, and linuxptp to the maximum alone, which then shows nothing
     * but its growth. A real figure that is as round by chance comes with an estimate. */
    bool zeroed = most_ns % CLOCK_ERROR_GROWTH_NS == 0 && (!estimate_ns || estimate_ns >= most_ns);

    if (state < 0 || state == TIME_ERROR || timex->status & STA_UNSYNC || most_ns >= UNSYNCHRONISED_NS)
        sample_refuse(sample, CLOCK_EVIDENCE_NONE);
    else if (zeroed || !sample_bound(sample, CLOCK_EVIDENCE_ADJTIMEX, (double)(most_ns + offset_ns)))
        sample_refuse(sample, CLOCK_EVIDENCE_NO_FIGURE);
}

static void ask(int cancel_fd, struct clock_sample *sample)
{
    static bool (*const daemons[])(const struct inquiry *,
                                   struct clock_sample *) = {chronyd_ask, ntpd_ask, timesyncd_ask, ptp4l_ask};
    struct timex timex = {0};

    for (size_t i = 0; i < COUNT_OF(daemons); i++)
        if (daemons[i](&(struct inquiry){time_now(CLOCK_MONOTONIC) + PATIENCE_NS, cancel_fd}, sample))
            return;
    evidence_from_adjtimex(&timex, adjtimex(&timex), sample);
}

static void *ask_in_thread(void *argument)
{
    struct evidence *evidence = argument;

    ask(evidence->cancel_fd, &evidence->sample);
    return NULL;
}

/* Signals are for the caller's thread. */
static bool start_asking(struct evidence *evidence)
{
    sigset_t all, before;

    evidence->cancel_fd = eventfd(0, EFD_CLOEXEC);
    if (evidence->cancel_fd < 0)
        return false;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    evidence->asking = !pthread_create(&evidence->thread, NULL, ask_in_thread, evidence);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!evidence->asking)
        close(evidence->cancel_fd);
    return evidence->asking;
}

bool evidence_poll(struct evidence *evidence, struct clock_sample *sample)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (!evidence->asking) {
        if (now_ns < evidence->due_ns)
            return false;
        evidence->due_ns = now_ns + SAMPLE_PERIOD_NS;
        if (!start_asking(evidence))
            return sample_refuse(sample, CLOCK_EVIDENCE_NONE);
    }
    if (pthread_tryjoin_np(evidence->thread, NULL))
        return false;
    close(evidence->cancel_fd);
    evidence->asking = false;
    sample->evidence = evidence->sample.evidence;
    sample->error_ns = evidence->sample.error_ns;
    return true;
}

void evidence_take(struct evidence *evidence, struct clock_sample *sample)
{
    evidence_free(evidence);
    evidence->due_ns = time_now(CLOCK_MONOTONIC) + SAMPLE_PERIOD_NS;
    ask(-1, sample);
}

void evidence_free(struct evidence *evidence)
{
    if (!evidence->asking)
        return;
    eventfd_write(evidence->cancel_fd, 1);
    pthread_join(evidence->thread, NULL);
    close(evidence->cancel_fd);
    evidence->asking = false;
}
