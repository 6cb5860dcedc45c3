#include "detect/solve/branch.h"

/* In states looked at: a base, and more for each that Z3 would otherwise have to be told of. */
enum {
    EFFORT = 100000,
    EFFORT_PER_STATE = 200,
    DEPTH_MAX = 1000,
};

struct brancher {
    const struct binding *binding;
    const struct window *window;
    uint32_t *high;
    uint32_t *cut;
    int64_t effort;
    unsigned depth;
};

static bool out_of_bounds(struct brancher *brancher, const struct climber *climber)
{
    size_t count = brancher->binding->process_count;
    struct choices *choices = window_choices(brancher->window, count, climber->cut, brancher->high);
    bool never = bounds_decide(brancher->binding, choices) == NEVER_TRUE;

    for (size_t lane = 0; lane < count; lane++)
        brancher->effort -= (int64_t)choices[lane].count + 1;
    free(choices);
    return never;
}

/* The lanes before this one have been pinned to the states that they are in. */
static enum outcome explore(struct brancher *brancher, const struct climber *least, size_t lane)
{
    if (out_of_bounds(brancher, least))
        return OUTCOME_NONE;
    if (window_satisfies(brancher->window, brancher->binding, least->cut)) {
        memcpy(brancher->cut, least->cut, least->lattice->lane_count * sizeof(*least->cut));
        return OUTCOME_FOUND;
    }
    while (lane < brancher->binding->process_count && least->cut[lane] == brancher->high[lane])
        lane++;
    if (lane == brancher->binding->process_count)
        return OUTCOME_NONE;
    if (brancher->depth == DEPTH_MAX)
        return OUTCOME_UNDECIDED;

    uint32_t high = brancher->high[lane];
    struct climber climber;
    enum outcome outcome;

    climber_init(&climber, least->lattice);
    climber_copy(&climber, least);
    climber.query.high = brancher->high;
    brancher->depth++;
    do {
        brancher->high[lane] = climber.cut[lane];
        outcome = brancher->effort > 0 ? explore(brancher, &climber, lane + 1) : OUTCOME_UNDECIDED;
        brancher->high[lane] = high;
    } while (outcome == OUTCOME_NONE && climber.cut[lane] < high &&
             climber_raise(&climber, climber.cut[lane] + 1));
    brancher->depth--;
    climber_free(&climber);
    return outcome;
}

enum outcome branch_find(const struct binding *binding, const struct climber *least, uint32_t *cut)
{
    uint32_t *high = xmemdup(least->query.high, least->lattice->lane_count * sizeof(*high));
    struct brancher brancher = {binding, least->lattice->window, high, cut, .effort = EFFORT};

    for (size_t lane = 0; lane < binding->process_count; lane++)
        brancher.effort += EFFORT_PER_STATE * (int64_t)(high[lane] - least->cut[lane]);

    enum outcome outcome = explore(&brancher, least, 0);

    free(high);
    return outcome;
}
