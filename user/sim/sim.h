/* Simulated workloads, as a source. The processes are p1 to pn, and any bystanders b1 and on. Each has a
 * clock with an offset of its own, and runs from 0 to `duration_ns` on it. Memory does not grow with the
 * duration, and equal options give equal events. */
#pragma once

#include "sim/workload.h"
#include "trace/source.h"

struct sim_options {
    const struct workload *workload;
    int64_t processes;
    int64_t bystanders; /* more processes, which count `beats` and exchange no messages */
    int64_t duration_ns;
    uint64_t seed;
    int64_t tick_ns;   /* chances are taken once a tick */
    int64_t skew_ns;   /* the most by which two clocks differ */
    int64_t delay_ns;  /* the least that a message takes */
    int64_t jitter_ns; /* and up to this much more; no message overtakes another on its link */
    double rate; /* messages a second from each process, in the background; a protocol's own count too */
    bool bug;    /* a protocol's first predicate comes true once, about half way through */

    /* Boolean and integer: once `interval_ns` has passed, v changes with the chance `beta` each tick. */
    double beta;
    int64_t interval_ns;
    int64_t max_value; /* integer: v is from 0 to this */

    /* Slots: each process in turn holds v from the start of its slot until `guard_ns` before the end, or,
     * with the chance `overrun_chance`, for `overrun_ns` longer. */
    int64_t slot_ns, guard_ns, overrun_ns;
    double overrun_chance;

    /* Ring: each holds v for this long, and then sends the token on. A lock is held this long on average. */
    int64_t hold_ns;

    int64_t keys; /* that the keyed lock service has */
};

/* By number from 0, and then NULL. */
const struct workload *sim_workload(size_t number);

/* The paper's, which has an epsilon of 10 ms. The skew and the guard are epsilon, and a slot is 100 ms, or
 * ten times epsilon if that is longer. A protocol has the clocks and delays of a local network instead. */
struct sim_options sim_defaults(const struct workload *workload, int64_t epsilon_ns);

struct sim_totals {
    uint64_t events;
    uint64_t messages; /* that were received */
    uint64_t overruns;
};

/* Adds the processes to the catalog. The caller frees the source. */
int sim_new(const struct sim_options *options, struct catalog *catalog, struct source **source,
            struct error *error);

/* Complete once the source has ended. */
struct sim_totals sim_totals(const struct source *source);
