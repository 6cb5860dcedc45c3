/* The detector's side of a queue: a job that has been given out. */
#pragma once

#include "detect/solve/job.h"
#include "detect/work/queue.h"

struct ticket {
    struct job job; /* without its window */
    uint64_t id;
    bool answered;
    bool abandoned; /* and so answered as undecided */
    struct answer answer;
};

/* Takes a share of the job's binding. */
struct ticket *ticket_new(const struct job *job);
int ticket_submit(struct ticket *ticket, const struct job *job, struct job_queue *queue, struct error *error);

/* `queue` may be NULL if it was never submitted. */
void ticket_free(struct ticket *ticket, struct job_queue *queue);
