/* What the simulated processes do. Each is a file in workloads/, written against world.h. */
#pragma once

#include "sim/agenda.h"

#include <stdio.h>

enum {
    SITES_MAX = 4,
};

struct workload {
    const char *name;
    int processes_min;
    const char *variables[PUBLISHED_MAX];
    bool keyed;                   /* they all have keys */
    const char *sites[SITES_MAX]; /* from 1 */
    /* Gives a process its first values, and plans what it does first. It must not send or publish yet. */
    void (*prepare)(struct world *world, uint32_t process);
    /* Only a protocol has bad states of its own. They are printed as `name: predicate`, the bug's first. */
    void (*predicates)(FILE *out, int64_t processes);
};

extern const struct workload BOOLEAN_WORKLOAD, INTEGER_WORKLOAD, SLOTS_WORKLOAD, RING_WORKLOAD, RAFT_WORKLOAD,
    SEMAPHORE_WORKLOAD, LOCK_WORKLOAD, RWLOCK_WORKLOAD, BANK_WORKLOAD, HANDOVER_WORKLOAD, QUORUM_WORKLOAD,
    LEASE_WORKLOAD, KEYLOCK_WORKLOAD;

static inline size_t workload_variable_count(const struct workload *workload)
{
    size_t count = 0;

    while (count < PUBLISHED_MAX && workload->variables[count])
        count++;
    return count;
}
