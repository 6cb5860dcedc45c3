/* Where a detector sends the windows that may need Z3. A queue is anything that gets a job's bytes to a
 * worker_solve and the resulting bytes back to job_queue_deliver: late, twice or out of order will do. Embed
 * the struct, zeroed, and set its first three fields. Several detectors may share one, on one thread, and it
 * must outlive them. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

struct ticket;

struct job_queue {
    /* `id` is a hash of the bytes, so equal jobs have equal ids in every run, and either's answer serves
     * both. */
    int (*submit)(struct job_queue *queue, uint64_t id, const uint8_t *bytes, size_t size,
                  struct error *error);
    /* Delivers the answers that have come, after waiting at most `wait_ns` for one. It may return early. An
     * error ends the check. */
    int (*poll)(struct job_queue *queue, int64_t wait_ns, struct error *error);
    /* How many jobs a detector may have out before it waits. */
    size_t depth;

    ARRAY(struct ticket *) awaited;
};

/* Returns 1 if the answer was awaited, and 0 if it was not. A malformed one is an error that changes nothing.
 */
int job_queue_deliver(struct job_queue *queue, const uint8_t *bytes, size_t size, struct error *error);

bool job_queue_awaits(const struct job_queue *queue, uint64_t id);

/* Stops waiting for a job, which makes its span inconclusive. */
void job_queue_abandon(struct job_queue *queue, uint64_t id);

/* Frees what the struct itself holds. */
void job_queue_fini(struct job_queue *queue);
