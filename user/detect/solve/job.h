/* One window, with everything needed to decide it, and what comes of that.
 *
 * A violation *fits* the interval [x, y] if all its states last until x and have begun by y. An interval is
 * *tight* if a violation fits it and none fits a smaller one inside it; its length is then that violation's
 * skew, and y is called its time. Tight intervals are in the same order by either end, and whether one is
 * tight depends on no event after y. A *run* is a longest series of those no longer than epsilon, with at
 * most epsilon (or 1 ns) from the time of each to the next. */
#pragma once

#include "detect/detector.h"
#include "detect/window/sieve.h"
#include "detect/window/window.h"

struct job {
    enum engine engine; /* the window is whole for ENGINE_PAPER, and otherwise reduced */
    enum detector_goal goal;
    struct span span;
    int64_t skew_ns; /* epsilon, or for a margin the most that would be an improvement */
    int64_t timeout_ns;
    /* Each latent tight interval, and each time for which one violation holds, is a run of its own. */
    bool itemized;
    /* If set, an earlier finding is known to last until then and to have at most that skew. It only saves
     * work. */
    bool follows;
    int64_t earlier_to_ns, earlier_skew_ns;
    struct binding *binding; /* a share of it */
    struct window window;
};

struct run {
    int64_t from_ns, to_ns;           /* the times of its first and last tight intervals */
    int64_t best_from_ns, best_to_ns; /* the first of the shortest */
};

struct answer {
    ARRAY(struct run) runs;
    /* For each run, a k for each process: the least consistent snapshot that holds those and fits the best
     * interval is a violation. */
    ARRAY(uint64_t) events;
    bool undecided;
    int64_t undecided_from_ns; /* up to the end of the span */
    uint64_t solver_calls;
};

static inline bool runs_join(int64_t earlier_to_ns, int64_t later_from_ns, int64_t epsilon_ns)
{
    return time_sub(later_from_ns, earlier_to_ns) <= (epsilon_ns ? epsilon_ns : 1);
}

static inline void job_free(struct job *job)
{
    binding_release(job->binding);
    window_free(&job->window);
}

static inline void answer_free(struct answer *answer)
{
    ARRAY_FREE(answer->runs);
    ARRAY_FREE(answer->events);
}
