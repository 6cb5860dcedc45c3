/* A placement is what is live in one process: the probe sets of its plan. Its threads share it, and a forked
 * child gets a copy. A record counts only if its probe is in the placement, since the sets of all processes
 * that run one program fire for each of them. */
#pragma once

#include "base/map.h"
#include "capture/drain.h"
#include "capture/probes/draft.h"
#include "capture/probes/open_calls.h"

/* What the placements of a capture have in common. Zeroed apart from the pointers, it is empty. */
struct placements {
    struct probe_sets sets;
    const struct plan_request *request;
    struct drain *drain;
    ARRAY(struct placement *) all;
    uint32_t last_plan;
};

/* What a process shares with its forks, until an exec. */
struct program {
    uint32_t plan;
    size_t holders;
    int root_fd; /* its root directory, where a library can be found also after it has exited */
};

struct held_set {
    struct probe_set *set;
    struct whereabouts whereabouts;
    int64_t since_ns; /* it has been live for this process since then */
    int64_t seen_ns;  /* when it was last read back */
    bool broken;
};

/* A set that the placement has let go of, whose last records may be still to come. */
struct retired_set {
    uint32_t id;
    int64_t until_ns;
};

struct placed_global {
    uint32_t variable;
    struct fetch fetch;
    uint64_t inodes[2]; /* of the files that its operands lie in, or 0 */
    bool is_read;       /* its first value has been taken */
};

struct placement {
    struct program *program;
    size_t number;           /* in the list of all */
    ARRAY(uint32_t) targets; /* whose placement it is; the roster keeps this */
    pid_t pid;
    pid_t thread; /* one that was alive lately; the pid while the first thread is */
    ARRAY(struct held_set) sets;
    ARRAY(struct retired_set) retired;
    int64_t changed_ns; /* when it last gained or lost a set or raised a semaphore, or was too late to */
    ARRAY(struct placed_global) globals;
    ARRAY(uint32_t) variables; /* with repeats */

    struct open_calls open_calls;
    int64_t open_since_ns;
    bool open_calls_announced;

    int64_t planned_ns;
    struct map accounted;   /* by inode and base, the mapped code that is planned or of no concern */
    int64_t surveyed_ns;    /* all its code was accounted for then */
    int64_t unaccounted_ns; /* when some was first seen not to be, or TIME_MAX */
    int64_t doubted_ns;     /* the latest end of a doubt about its probes */
    int64_t audit_ns;       /* when it is next to be read back */
    bool is_leaving;        /* an exec has begun */
};

/* With no probes. */
struct placement *placement_new(struct placements *all, pid_t pid, pid_t thread);
/* For a child that was born at `t_ns`. It is right only if the parent's has not changed since. */
struct placement *placement_fork(struct placements *all, const struct placement *parent, pid_t pid,
                                 int64_t t_ns);
void placement_free(struct placements *all, struct placement *placement);

/* Frees those that are left. */
void placements_free(struct placements *all);

/* Plans for the process as it is now, and changes nothing in it. Free the draft also after a failure. */
int placement_plan(struct placements *all, struct placement *placement, struct draft *draft,
                   struct error *error);

/* Makes the draft's sets the placement's, and sees that they are in the process's memory. After a failure the
 * placement has the sets that it had. */
int placement_apply(struct placements *all, struct placement *placement, struct draft *draft,
                    struct error *error);

/* Plans and applies. */
int placement_renew(struct placements *all, struct placement *placement, struct error *error);

/* Lets go of one of its sets, which moves the others. */
void placement_drop(struct placements *all, struct placement *placement, struct held_set *held);

/* For when every record before `t_ns` has been taken. */
void placement_forget_retired(struct placement *placement, int64_t t_ns);

/* Tells the kernel's side where the breakpoints are by now, for reading them back at an exit. */
void placement_publish(const struct placements *all, const struct placement *placement);

bool placement_has(const struct placement *placement, enum set_kind kind);

static inline bool placement_holds(const struct placement *placement, uint32_t set_id)
{
    ARRAY_FOR_EACH (held, placement->sets)
        if (held->set->id == set_id)
            return true;
    return false;
}

static inline bool placement_held(const struct placement *placement, uint32_t set_id, int64_t t_ns)
{
    ARRAY_FOR_EACH (retired, placement->retired)
        if (retired->id == set_id && t_ns <= retired->until_ns)
            return true;
    return false;
}

/* See probe_set_outlive_leader. */
int placement_outlive_leader(struct placements *all, struct placement *placement, bool *had_gap,
                             struct error *error);
