/* Probe runs that the kernel left out, and what the message probes had no room for. Neither leaves a record,
 * so they are found in counters. A zeroed struct has seen none. */
#pragma once

#include "capture/kernel.h"

struct skip_counts {
    struct skipped_runs runs;
    uint64_t untracked;
    /* The kernel's count of watched writes, and ours of the probe's runs just before and after that was read.
     */
    uint64_t watch_runs_before, watched_writes, watch_runs_after;
};

struct skips {
    uint64_t core_runs, watch_writes; /* known to have been skipped */
    int64_t core_checked_ns;
    int64_t watch_checked_ns; /* those are all that were skipped before this */
    uint64_t warned_runs, warned_untracked;
};

/* The skipped writes that the counts prove beyond those known. Writes go on while the counts are read, so one
 * may show only later: `from_ns` is how far back it can lie. The counts were read from `now_ns` on. */
uint64_t skips_take_writes(struct skips *skips, const struct skip_counts *counts, int64_t now_ns,
                           int64_t *from_ns);

struct doubt;
struct catalog;

/* True, with a doubt, if a probe of forks, execs and exits was skipped. Message probes get a warning. */
bool skips_take_runs(struct skips *skips, const struct skip_counts *counts, int64_t now_ns, bool last,
                     struct catalog *catalog, struct doubt *doubt);
