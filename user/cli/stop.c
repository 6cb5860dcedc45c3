#include "cli/stop.h"

#include "base/nanos.h"

#include <signal.h>

#define GRACE_NS (2 * SECOND)

/* A signal handler has no other way to its state. */
static void (*_Atomic reaction)(void);
static _Atomic int64_t asked_ns;

bool stop_is_asked(void)
{
    return asked_ns;
}

bool stop_is_overdue(void)
{
    return asked_ns && time_now(CLOCK_MONOTONIC) - asked_ns > GRACE_NS;
}

static void on_signal(int signal_number)
{
    void (*react)(void) = reaction;
    int saved_errno = errno;

    if (!asked_ns)
        asked_ns = time_now(CLOCK_MONOTONIC);
    if (react)
        react();
    if (stop_is_overdue()) {
        sigaction(signal_number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        raise(signal_number);
    }
    errno = saved_errno;
}

void stop_on_signals(void (*react)(void))
{
    struct sigaction stop = {.sa_handler = on_signal, .sa_flags = SA_RESTART}, hangup;

    reaction = react;
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    if (!sigaction(SIGHUP, NULL, &hangup) && hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &stop, NULL);
}
