/* What a run covered: the time that all its processes share, how often each probe was hit, and which targets
 * exited. From those come the warnings of what may be a miss. A zeroed one is empty. */
#pragma once

#include "detect/result.h"
#include "detect/warnings.h"

/* From an `end` to the next `start`. Without the one it begins at TIME_MIN, and without the other it ends at
 * TIME_MAX. */
struct absence {
    uint32_t process;
    int64_t from_ns, to_ns;
    bool tied; /* the state before the `end` still holds at `from_ns` */
};

struct presence {
    size_t absence; /* the one that is open, plus 1 */
    bool wakes;     /* as in timeline.h */
    bool ended, exited;
};

struct coverage {
    bool shared_span; /* a process is absent before its last `start`, and after its first `end` */
    ARRAY(struct presence) processes;
    ARRAY(struct absence) absences;
    bool started_after_end; /* some process did */
    int64_t first_ns, last_ns;
    bool any_event;

    /* Probes by site, in chains. Each number is plus 1. */
    ARRAY(uint32_t) first_probes, next_probes;
    ARRAY(uint64_t) hits; /* by probe */

    ARRAY(uint32_t) exited;
    ARRAY(struct spec_hits) specs;
    struct coverage_report report;
};

void coverage_push(struct coverage *coverage, const struct catalog *catalog, const struct step_batch *batch);

/* Valid until the next call on the coverage. */
const struct coverage_report *coverage_report(struct coverage *coverage, const struct catalog *catalog);

/* The doubt that the processes share no time, if they do not. By the rule of a shared span, recordings that
 * lie within `tolerance_ns` of one another share time. */
bool coverage_doubt_span(struct coverage *coverage, const struct catalog *catalog, int64_t tolerance_ns,
                         struct doubt *doubt);

/* Adds those that --strict makes doubts. */
void coverage_warn(struct coverage *coverage, const struct catalog *catalog,
                   const struct property_summary *properties, size_t property_count,
                   struct warnings *warnings);

void coverage_free(struct coverage *coverage);
