/* Three small real processes that share a resource, for the demo to attach to. They are forks of this
 * program, mark their variable `holding` with hlctrace.h, and end when their protocol or their parent does.
 */
#pragma once

#include "base/error.h"

#include <sys/types.h>

enum {
    CLUSTER_NODES = 3,
    /* Each node holds the resource early in its slot and leaves the rest as a guard. One overstays once. */
    CLUSTER_SLOT_MS = 300,
    CLUSTER_HOLD_MS = 100,
    CLUSTER_OVERSTAY_MS = 275,
};

enum cluster_protocol {
    CLUSTER_TIME_SLOTS,
    CLUSTER_TOKEN_RING,
};

struct cluster {
    pid_t pids[CLUSTER_NODES];
};

/* The nodes wait until they are released. */
int cluster_start(enum cluster_protocol protocol, struct cluster *cluster, struct error *error);
void cluster_release(const struct cluster *cluster);

/* Ends and reaps them. It is safe to repeat. */
void cluster_stop(struct cluster *cluster);
