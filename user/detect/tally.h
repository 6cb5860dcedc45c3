/* Joins the runs of successive answers into findings, and sets aside those violations that an absent process
 * could explain. Zero it, then set the first four fields. */
#pragma once

#include "detect/window/stopwatch.h"
#include "detect/work/ticket.h"

struct tally {
    const struct timeline *timeline;
    const struct catalog *catalog;
    enum detector_goal goal;
    int64_t epsilon_ns;

    struct finding *open; /* for a margin, the best so far */
    RING(struct finding *) complete;
    RING(struct doubt) doubts;
    struct stopwatch stopwatch;

    /* A violation that is set aside unless it goes on for long enough. */
    struct finding *held;
    struct set_aside held_reason, first_set_aside;
    bool any_set_aside;
};

/* Whether it must be given the span's violations one by one. */
bool tally_may_set_aside(const struct tally *tally, struct span span);

/* Answered tickets, in the order of their spans. The timeline must still reach back to the span's floor. */
void tally_add(struct tally *tally, const struct ticket *ticket);

/* Every violation before this time has been added. */
void tally_advance(struct tally *tally, int64_t before_ns);
void tally_finish(struct tally *tally);
void tally_free(struct tally *tally);
