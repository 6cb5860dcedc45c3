/* Times how long a predicate stays true by the clocks alone: at each instant, every process is in the state
 * that its own clock says, and messages are ignored. It evaluates the predicate once for each update that it
 * passes. A zeroed one is ready. */
#pragma once

#include "detect/window/timeline.h"
#include "predicate/binding.h"

/* Both ends belong to it. */
struct spell {
    int64_t from_ns, to_ns;
};

struct stopwatch {
    ARRAY(struct spell) spells; /* of the latest sweep; the first may have begun in those just before it */
    int64_t swept_ns;
    bool started;
};

/* Each sweep must end after the one before, and skips what that has passed. */
void stopwatch_sweep(struct stopwatch *stopwatch, const struct timeline *timeline,
                     const struct binding *binding, int64_t from_ns, int64_t to_ns);

struct lap {
    int64_t length_ns; /* within the trace's first and last stamps; 0 if there is no spell */
    bool open;         /* the next sweep may make it longer */
};

/* The longest of the spells that touch [from_ns, to_ns]. */
struct lap stopwatch_longest(const struct stopwatch *stopwatch, const struct timeline *timeline,
                             int64_t from_ns, int64_t to_ns);
struct stopwatch stopwatch_copy(const struct stopwatch *stopwatch);
void stopwatch_free(struct stopwatch *stopwatch);
