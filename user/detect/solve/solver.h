/* Decides jobs, one at a time, on one thread. It keeps a Z3 context between them once one is needed. */
#pragma once

#include "detect/solve/job.h"

struct solver;

struct solver *solver_new(void);
void solver_run(struct solver *solver, const struct job *job, struct answer *answer);

/* From any thread: makes the job in hand, and all later ones, end undecided soon. */
void solver_interrupt(struct solver *solver);
void solver_free(struct solver *solver);
