/* A job queue whose jobs go to the workers of a run (see jobs.h). It outlasts absences of the server and of
 * the workers, and says when there are none. */
#pragma once

#include "detect/work/queue.h"
#include "fleet/notice.h"
#include "fleet/url.h"

struct dispatcher_options {
    const struct run_url *url; /* borrowed */
    notifier *notify;
    /* While this is true, jobs are abandoned rather than waited for. */
    bool (*out_of_time)(void);
};

struct dispatcher;

int dispatcher_open(const struct dispatcher_options *options, struct dispatcher **dispatcher,
                    struct error *error);
struct job_queue *dispatcher_queue(struct dispatcher *dispatcher);

/* How many jobs were given to it, and how many of those workers answered. */
struct dispatcher_totals {
    uint64_t submitted, answered;
};

struct dispatcher_totals dispatcher_totals(const struct dispatcher *dispatcher);
void dispatcher_free(struct dispatcher *dispatcher);
