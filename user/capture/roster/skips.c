#include "capture/roster/skips.h"

#include "base/nanos.h"
#include "trace/catalog.h"
#include "trace/doubt.h"

#include <inttypes.h>

uint64_t skips_take_writes(struct skips *skips, const struct skip_counts *counts, int64_t now_ns,
                           int64_t *from_ns)
{
    uint64_t explained = counts->watch_runs_after + skips->watch_writes;
    uint64_t fresh = counts->watched_writes > explained ? counts->watched_writes - explained : 0;

    *from_ns = skips->watch_checked_ns;
    skips->watch_writes += fresh;
    if (counts->watched_writes <= counts->watch_runs_before + skips->watch_writes)
        skips->watch_checked_ns = now_ns;
    return fresh;
}

/* Once when it begins, and once with the total. */
static void warn(struct catalog *catalog, uint64_t count, uint64_t *warned, bool last, const char *what)
{
    if (count == *warned || (*warned && !last))
        return;

    char *text = xasprintf("%s: %" PRIu64 " %s; a missing edge can raise a false alarm", what, count,
                           last ? "in all" : "so far");

    catalog_add_notice(catalog, NOTICE_PROBING, text);
    free(text);
    *warned = count;
}

bool skips_take_runs(struct skips *skips, const struct skip_counts *counts, int64_t now_ns, bool last,
                     struct catalog *catalog, struct doubt *doubt)
{
    bool skipped = counts->runs.of_core > skips->core_runs;

    warn(catalog, counts->runs.of_modules, &skips->warned_runs, last,
         "the kernel skipped runs of the message probes, for a target or for another process");
    warn(catalog, counts->untracked, &skips->warned_untracked, last,
         "messages were not followed, for want of task storage or of room in a table");
    /* A child or a program that went unnoticed stays so. */
    if (skipped) {
        *doubt =
            doubt_make(DOUBT_BLIND, ID_NONE, skips->core_checked_ns, TIME_MAX,
                       "the kernel skipped probe runs, and a fork, exec or exit may be among them: %" PRIu64,
                       counts->runs.of_core - skips->core_runs);
        skips->core_runs = counts->runs.of_core;
    }
    skips->core_checked_ns = now_ns;
    return skipped;
}
