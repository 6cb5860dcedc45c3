/* Makes jobs of spans, has them solved, here or through a queue, and tallies their answers in the order of
 * the spans. It borrows the timeline and the catalog. */
#pragma once

#include "detect/solve/solver.h"
#include "detect/tally.h"
#include "detect/window/reduce.h"

struct effort {
    uint64_t windows, events, states, solver_calls;
};

struct dispatch {
    const struct detector_options *options;
    struct tally tally;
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
void dispatch_init(struct dispatch *dispatch, const struct timeline *timeline, const struct catalog *catalog,
                   const struct detector_options *options, bool quick);

/* The most skew that is still of interest; negative once a margin of 0 is found. */
int64_t dispatch_skew_sought(const struct dispatch *dispatch);

/* Offline it waits while the queue is full. */
int dispatch_span(struct dispatch *dispatch, struct binding *binding, struct span span, struct error *error);

/* Tallies the answers that have come, and waits until at most `left_out` jobs are out. */
int dispatch_collect(struct dispatch *dispatch, size_t left_out, struct error *error);

/* Widens a span to hold those of the jobs that are out. */
struct span dispatch_cover(const struct dispatch *dispatch, struct span span);

void dispatch_free(struct dispatch *dispatch);
