/* Turns the bytes of a job into the bytes of its answer. It needs nothing else: no trace and no catalog. One
 * worker serves one thread. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

struct worker;

struct worker *worker_new(void);

/* Appends to `answer`. Fails only if the bytes are not a valid job, which no retry will mend. Z3 gets the
 * job's own time limit, or `limit_ns` if that is less and not 0. */
int worker_solve(struct worker *worker, const uint8_t *job, size_t size, int64_t limit_ns,
                 struct bytes *answer, struct error *error);

/* From any thread: the job in hand and all later ones are answered as undecided, so do not pass those answers
 * on. Repeat it until worker_solve has returned. */
void worker_interrupt(struct worker *worker);
void worker_free(struct worker *worker);
