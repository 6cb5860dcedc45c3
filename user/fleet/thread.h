/* Threads that take no signals, so that none cuts a wait of libnats short. */
#pragma once

#include "base/error.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>

/* Threads made from here on inherit the mask. Returns the one to put back with signals_restore. */
static inline sigset_t signals_block(void)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    return before;
}

static inline void signals_restore(sigset_t before)
{
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static inline int thread_start(pthread_t *thread, void *(*run)(void *), void *argument, struct error *error)
{
    sigset_t before = signals_block();
    int code = pthread_create(thread, NULL, run, argument);

    signals_restore(before);
    return code ? error_set(error, code, "cannot start a thread: %s", strerror(code)) : 0;
}
