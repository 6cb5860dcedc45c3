/* Threads that take jobs from a run's work queue and answer them (see jobs.h). A job leaves the queue only
 * after its answer has been sent, so one that a worker dies over goes to another. */
#pragma once

#include "fleet/notice.h"
#include "fleet/url.h"

#include <stdint.h>

struct worker_pool_options {
    const struct run_url *url; /* borrowed */
    unsigned threads;
    int64_t solver_timeout_ns; /* caps a job's own; 0 for no cap */
    notifier *notify;
};

struct worker_pool;

int worker_pool_start(const struct worker_pool_options *options, struct worker_pool **pool,
                      struct error *error);

/* Tells the server that the jobs that it holds are still being solved. Call it several times a second. */
void worker_pool_keep_alive(struct worker_pool *pool);

/* Hands back the jobs that it holds and frees the pool. Returns how many jobs it answered. */
uint64_t worker_pool_stop(struct worker_pool *pool);
