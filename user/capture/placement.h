/* A placement is one plan, made live: its probes are in the kernel's table and on their places, and its
 * variables and sites in the catalog. The probes fire for the targets whose `plan` is its id. Threads and
 * forked children share one, and it lasts until the last of them lets go. */
#pragma once

#include "capture/hooks.h"
#include "target/plan.h"
#include "trace/catalog.h"

/* What the values in a record stand for. */
struct probe_meaning {
    uint32_t site;
    uint32_t count;
    uint32_t variables[FETCH_ASSIGNMENTS_MAX];
};

/* All placements of a capture. Zeroed apart from the pointers, it is empty. */
struct placements {
    const struct kernel *kernel;
    struct catalog *catalog;
    const struct plan_request *request;
    ARRAY(struct probe_meaning) meanings; /* by probe */
    RING(uint32_t) free_probes;
    ARRAY(struct placement *) live;
    uint32_t last_id;
};

struct placement {
    uint32_t id;
    size_t holders;
    pid_t pid;
    struct plan plan;
    ARRAY(uint32_t) variables; /* with repeats */

    ARRAY(uint32_t) probes;
    ARRAY(struct uprobe_place) uprobes;
    ARRAY(struct watch_place) watches;
    ARRAY(struct open_file {
        const char *path;
        int fd;
    }) files;
    struct hooks uprobe_hooks, watch_hooks;
    bool in_every_process;
};

/* Takes over the plan, also when it fails. The placement has one holder. */
int placement_make(struct placements *all, pid_t pid, bool leader_lives, struct plan *plan,
                   struct placement **placement, struct error *error);

/* Adds a holder. NULL if there is no such placement. */
struct placement *placement_hold(struct placements *all, uint32_t id);
void placement_release(struct placements *all, struct placement *placement);

/* The kernel finds a process's memory through its first thread, so the probes have to be tied on again when
 * that exits before the others. `had_gap` tells if they were off until now. */
int placement_outlive_leader(struct placements *all, struct placement *placement, bool *had_gap,
                             struct error *error);

/* After every placement has been released. */
void placements_free(struct placements *all);
