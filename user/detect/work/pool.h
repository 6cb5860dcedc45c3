/* A job queue that is served by threads of this process. They are started as the work needs them. */
#pragma once

#include "detect/work/queue.h"

struct job_queue *pool_new(unsigned thread_limit);

/* Drops the jobs that are left. */
void pool_free(struct job_queue *queue);
