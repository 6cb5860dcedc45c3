/* Makes jobs of spans, has them solved, here or through a queue, and tallies their answers in the order of
 * the spans. It borrows the tally. */
#pragma once

#include "detect/solve/solver.h"
#include "detect/tally.h"
#include "detect/window/reduce.h"

struct effort {
    uint64_t windows, events, states, solver_calls;
};

struct dispatch {
    const struct detector_options *options;
    struct tally *tally; /* it may be changed while no job is out */
    struct effort effort;
    struct solver *solver;          /* for jobs that are solved here */
    struct job_queue *queue, *pool; /* or where they go, and that again if it is ours */
    RING(struct ticket *) tickets;

    /* Kept for their memory. */
    struct window whole;
    struct reducer *reducer;
    struct job job;
};

/* `quick` jobs are not worth sending anywhere. */
void dispatch_init(struct dispatch *dispatch, struct tally *tally, const struct detector_options *options,
                   bool quick);

/* Sieves [from_ns, to_ns] of the tally's timeline, and makes a job of each span that is left. Offline it
 * waits while the queue is full. */
int dispatch_stretch(struct dispatch *dispatch, struct sieve *sieve, struct binding *binding, int64_t from_ns,
                     int64_t to_ns, struct error *error);

/* Tallies the answers that have come, and waits until at most `left_out` jobs are out. */
int dispatch_collect(struct dispatch *dispatch, size_t left_out, struct error *error);

/* Widens a span to hold those of the jobs that are out. */
struct span dispatch_cover(const struct dispatch *dispatch, struct span span);

/* Gives up the jobs that are out. */
void dispatch_abandon(struct dispatch *dispatch);
void dispatch_free(struct dispatch *dispatch);
