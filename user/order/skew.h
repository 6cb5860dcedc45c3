/* What messages prove about the hosts' clocks. A message from a to b shows a transit (its receive's stamp
 * minus its send's) of its true delay plus the offset of b's clock from a's. No delay is negative, so the
 * least transit from a to b bounds the offset from above, and the least transit back bounds it from below.
 * The drift is bounded by the slopes of the lines that fit between the two (the convex hull method of Duda et
 * al.). Both bounds are widened by the ticks of coarse clocks.
 *
 * A host is a recorder, or a process of its own if it has none. */
#pragma once

#include "order/step.h"

struct transits {
    uint64_t count;
    int64_t least_ns, mean_ns, most_ns; /* if `count` is not 0 */
};

struct skew_direction {
    struct transits messages, packets;
};

struct skew_pair {
    const char *a, *b;
    struct skew_direction forth, back;
    int64_t a_tick_ns, b_tick_ns; /* 1 unless the stamps are coarse */
    /* b's clock minus a's was at most `offset_most_ns` at some moment, and at least `offset_least_ns` at some
     * moment; an infinity where nothing went that way. If they cross, the offset changed meanwhile. */
    int64_t offset_least_ns, offset_most_ns;
    /* How fast the offset grows, if it does so steadily; an infinity where the messages set no bound. If
     * these cross, it did not. */
    double drift_least_ppm, drift_most_ppm;
};

static inline bool skew_pair_is_steady(const struct skew_pair *pair)
{
    return pair->offset_least_ns <= pair->offset_most_ns;
}

struct skew_survey {
    const struct skew_pair *pairs; /* those that exchanged something */
    size_t pair_count;
    size_t host_count;
    int64_t least_epsilon_ns;
};

struct skew;

struct skew *skew_new(const struct catalog *catalog);
void skew_push(struct skew *skew, const struct step_batch *batch);

/* After the last push. The survey lasts as long as the skew. */
struct skew_survey skew_finish(struct skew *skew);
void skew_free(struct skew *skew);
