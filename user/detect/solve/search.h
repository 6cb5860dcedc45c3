/* Finds the runs of a job (see job.h) by asking an oracle whether violations fit chosen intervals. A clean
 * window takes one question. Within a run it leaps up to epsilon at a time, and bisects for each end. */
#pragma once

#include "detect/solve/job.h"
#include "detect/solve/oracle.h"

/* The oracle is over the job's window, reduced. */
void search_job(const struct job *job, struct oracle *oracle, struct answer *answer);
