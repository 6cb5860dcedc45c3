/* Joins the runs of successive answers into findings, and sets aside those violations that an absent process
 * could explain. */
#pragma once

#include "detect/persistence.h"
#include "detect/window/stopwatch.h"
#include "detect/work/ticket.h"

struct tally {
    const struct timeline *timeline;
    const struct catalog *catalog;
    enum detector_goal goal;
    int64_t epsilon_ns;
    int64_t duration_ns;
    int64_t skew_max_ns; /* epsilon, unless another key already has a margin */

    struct finding *open; /* for a margin, the best so far */
    RING(struct finding *) complete;
    RING(struct doubt) doubts;
    struct stopwatch stopwatch;
    struct persistence persistence;

    /* A violation that is set aside unless it goes on for long enough. */
    struct finding *held;
    struct set_aside held_reason, first_set_aside;
    bool any_set_aside;
};

void tally_init(struct tally *tally, const struct timeline *timeline, const struct catalog *catalog,
                const struct detector_options *options, int64_t duration_ns);

/* Makes `copy` the same as the tally of a blank key, but for this key. */
void tally_copy(struct tally *copy, const struct tally *blank, const char *key);

/* The most skew that is still of interest; negative once a margin of 0 is found. */
int64_t tally_skew_sought(const struct tally *tally);

/* Whether it must be given the span's violations one by one. */
bool tally_wants_each(const struct tally *tally, struct span span);

/* Answered tickets, in the order of their spans. The timeline must still reach back to the span's floor. */
void tally_add(struct tally *tally, const struct ticket *ticket);

/* Every violation before this time has been added. */
void tally_advance(struct tally *tally, int64_t before_ns);

/* Whether a new tally would do as well for the violations from then on. */
bool tally_is_idle(const struct tally *tally, int64_t from_ns);
void tally_finish(struct tally *tally);
void tally_free(struct tally *tally);
