/* Threads that take jobs from a run's work queue and answer them (see jobs.h). A job leaves the queue only
 * after its answer has been sent, so one that a worker dies over goes to another. */
#pragma once

#include "fleet/notice.h"
#include "fleet/url.h"

#include <stdint.h>

struct crew_options {
    const struct run_url *url; /* borrowed */
    unsigned threads;
    int64_t solver_timeout_ns; /* caps a job's own; 0 for no cap */
    notifier *notify;
};

struct crew;

int crew_start(const struct crew_options *options, struct crew **crew, struct error *error);

/* Tells the server that the jobs in hand are still being solved. Call it several times a second. */
void crew_keep_alive(struct crew *crew);

/* Hands back the jobs in hand and frees the crew. Returns how many jobs it answered. */
uint64_t crew_stop(struct crew *crew);
