/* Decides, for one predicate and a stream of steps, which consistent snapshots make it true. It is exact, and
 * with a finite epsilon its memory does not grow with the length of the stream. It knows nothing of the
 * doubts of its input: the checker weighs those. It borrows the catalog, which may grow, and the predicate.
 */
#pragma once

#include "detect/finding.h"
#include "detect/warnings.h"
#include "order/step.h"
#include "predicate/predicate.h"
#include "trace/catalog.h"

enum engine {
    ENGINE_AUTO,
    ENGINE_Z3,
    ENGINE_PAPER,
};

enum detector_goal {
    GOAL_FINDINGS,
    GOAL_MARGIN, /* one finding at most, after detector_finish: the least skew at any epsilon */
};

struct job_queue;

struct detector_options {
    enum detector_goal goal;
    enum engine engine;
    int64_t epsilon_ns;        /* TIME_MAX for any skew; ignored for GOAL_MARGIN */
    int64_t window_ns;         /* 0 to choose; the answers do not depend on it */
    int64_t solver_timeout_ns; /* for each window; 0 for none */
    unsigned jobs;             /* solver threads */
    bool shared_span;          /* only snapshots that hold every `start` and no `end` count */
    bool strict;               /* for the checker: warnings about coverage are doubts */
    bool live; /* decide what can be decided within a quarter of a second, not at a window's end */
    struct job_queue *queue; /* borrowed; NULL for threads of its own (see work/queue.h) */
};

struct detector;

/* Fails if the predicate has no meaning at that epsilon. */
int detector_check_epsilon(const struct predicate *predicate, int64_t epsilon_ns, struct error *error);

/* Fails if the predicate names something that the catalog lacks. */
int detector_new(const struct catalog *catalog, const struct predicate *predicate,
                 const struct detector_options *options, struct detector **detector, struct error *error);
int detector_push(struct detector *detector, const struct step_batch *batch, struct error *error);
int detector_finish(struct detector *detector, struct error *error);

/* The next finding that is complete, in order of time (with keys, of their ends), or NULL. The caller owns
 * it. */
struct finding *detector_take_finding(struct detector *detector);

/* The findings that later violations could still join, with their best snapshots so far, by number from 0 and
 * then NULL. A key has one at most, after its complete ones. They are borrowed until the next push. For a
 * margin there is only the best so far. */
const struct finding *detector_open_finding(const struct detector *detector, size_t number);

/* The next span that the solver could not decide. */
bool detector_take_doubt(struct detector *detector, struct doubt *doubt);

/* Adds what the user must see whatever the verdict. */
void detector_warn(const struct detector *detector, struct warnings *warnings);

/* The first violation that was not counted because of an absent process, or NULL. */
const struct set_aside *detector_set_aside(const struct detector *detector);

/* For -v: which method ran, and what it pruned. The caller frees the sentence. */
char *detector_describe(const struct detector *detector);

void detector_free(struct detector *detector);
