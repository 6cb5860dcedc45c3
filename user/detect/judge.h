/* Collects the doubts of a check, and decides whether a finding stands in spite of them. However many come,
 * it keeps a bounded number, by joining them into wider spans. A zeroed judge has none. */
#pragma once

#include "detect/history.h"

struct judge {
    ARRAY(struct doubt) doubts;
    ARRAY(struct doubt) listed; /* for the summary: joined further */
    uint64_t joined[DOUBT_CAUSE_COUNT];
};

struct caveat_list {
    ARRAY(struct caveat) all;
};

void judge_add(struct judge *judge, const struct doubt *doubt);

/* Another recorder has the process from then on, so a recording of it that broke off is in doubt no further.
 */
void judge_resume(struct judge *judge, uint32_t process, int64_t at_ns);

/* A finding, with what is needed to judge it. */
struct scene {
    const struct catalog *catalog;
    const struct finding *finding;
    const struct surroundings *around;
    int64_t skew_max_ns; /* how far the clocks of different recorders may differ */
    bool any_send;       /* in the trace so far */
};

/* The doubt that puts the finding's snapshot in question, or NULL. It is valid until the next judge_add. */
const struct doubt *judge_weigh(const struct judge *judge, const struct scene *scene);

/* What the finding takes on trust. */
void judge_caveats(const struct judge *judge, const struct scene *scene, struct caveat_list *caveats);

/* Fills in `listed`. `least_epsilon_ns` is what the messages allow, to be named if it is above `epsilon_ns`.
 */
void judge_list(struct judge *judge, int64_t epsilon_ns, int64_t least_epsilon_ns);
void judge_free(struct judge *judge);
