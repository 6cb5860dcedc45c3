/* Joins the runs of successive answers into findings. Zero it, then set the first four fields. */
#pragma once

#include "detect/work/ticket.h"

struct tally {
    const struct timeline *timeline;
    const struct catalog *catalog;
    enum detector_goal goal;
    int64_t epsilon_ns;

    struct finding *open; /* for a margin, the best so far */
    RING(struct finding *) complete;
    RING(struct doubt) doubts;
};

/* Answered tickets, in the order of their spans. The timeline must still reach back to the span's floor. */
void tally_add(struct tally *tally, const struct ticket *ticket);

/* Every violation before this time has been added. */
void tally_advance(struct tally *tally, int64_t before_ns);
void tally_finish(struct tally *tally);

/* Frees all findings and doubts; the tally can be used again. */
void tally_clear(struct tally *tally);
