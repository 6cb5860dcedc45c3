/* How far this host's clock can be from true time: what the first time daemon to answer says, else what the
 * kernel has been told. All are only asked. */
#pragma once

#include "trace/clock_sample.h"

#include <pthread.h>
#include <stdbool.h>
#include <sys/timex.h>

/* A zeroed one is ready, and a sample is due. It must not move while it is in use. */
struct evidence {
    int64_t due_ns; /* monotonic */
    bool asking;    /* a thread is, and owns what follows */
    pthread_t thread;
    int cancel_fd;
    struct clock_sample sample;
};

/* Never blocks. Returns true, with the sample's evidence and error filled in, when there is a new one. */
bool evidence_poll(struct evidence *evidence, struct clock_sample *sample);

/* Takes a sample now, which takes two seconds for each daemon that is there but silent. */
void evidence_take(struct evidence *evidence, struct clock_sample *sample);

void evidence_free(struct evidence *evidence);

/* From what adjtimex filled in and returned. */
void evidence_from_adjtimex(const struct timex *timex, int state, struct clock_sample *sample);
