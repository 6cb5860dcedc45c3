#include "detect/solve/branch.h"

#include <sys/param.h>

enum {
    /* In rows looked at: a base, and more for each state that Z3 would otherwise have to be told of. */
    EFFORT = 100000,
    EFFORT_PER_STATE = 200,
    EFFORT_PER_STATE_AND_LANE = 8,
    DEPTH_MAX = 1000,
    /* With more lanes pinned than this, looking for one that can move on costs more than it saves. */
    SCANNING_DEPTH_MAX = 1,
    /* A lane that has moved on so many times in a row tries twice as many states at once. */
    PATIENCE_MOVES = 8,
};

struct brancher {
    const struct binding *binding;
    const struct window *window;
    struct ancestry *ancestry;
    struct choices *choices;
    uint32_t *cut;
    int64_t effort;
    unsigned depth;
};

/* The cuts from the climber's up to its query's `high`. */
struct scan {
    struct climber climber;
    uint32_t *lowered; /* `high`, with one lane held back */
    bool *tried;       /* by lane */
    uint32_t lane;     /* that moved on last */
    uint32_t stride, moves;
    bool exhausted;
};

static bool out_of_bounds(struct brancher *brancher, const uint32_t *low, const uint32_t *high)
{
    window_choose(brancher->window, brancher->binding->process_count, low, high, brancher->choices);
    for (size_t lane = 0; lane < brancher->binding->process_count; lane++)
        brancher->effort -= (int64_t)brancher->choices[lane].count + 1;
    return bounds_decide(brancher->binding, brancher->choices) == NEVER_TRUE;
}

/* Leaves out of `lowered` what needs a state after `limit`, or begins too long after that has ended. */
static void hold_back(struct brancher *brancher, struct scan *scan, uint32_t limit)
{
    const struct state *states = brancher->window->states.items;
    const struct query *query = &scan->climber.query;
    const uint32_t *reached = ancestry_of(brancher->ancestry, brancher->window, states[limit].lane);
    int64_t latest_ns =
        query->skew_ns == TIME_MAX ? TIME_MAX : time_add(states[limit].last_ns, query->skew_ns);

    for (size_t lane = 0; lane < window_lane_count(brancher->window); lane++) {
        uint32_t at = scan->climber.cut[lane];

        while (at < query->high[lane] && states[at + 1].first_ns <= latest_ns &&
               (!reached || reached[at + 1] <= limit))
            at++;
        scan->lowered[lane] = at;
    }
    scan->lowered[states[limit].lane] = MIN(scan->lowered[states[limit].lane], limit);
}

static void move_past(struct scan *scan, uint32_t lane, uint32_t state)
{
    scan->exhausted = state == scan->climber.query.high[lane] || !climber_raise(&scan->climber, state + 1);
}

/* Moves a lane past that many states, if the predicate cannot be true in them. */
static bool try_move(struct brancher *brancher, struct scan *scan, uint32_t lane, uint32_t stride)
{
    uint32_t from = scan->climber.cut[lane];
    uint32_t limit = from + MIN(stride - 1, scan->climber.query.high[lane] - from);

    hold_back(brancher, scan, limit);
    if (!out_of_bounds(brancher, scan->climber.cut, scan->lowered))
        return false;
    move_past(scan, lane, limit);
    return true;
}

static bool move_same_lane(struct brancher *brancher, struct scan *scan)
{
    while (!try_move(brancher, scan, scan->lane, scan->stride)) {
        scan->moves = 0;
        if (scan->stride == 1)
            return false;
        scan->stride /= 2;
    }
    if (++scan->moves % PATIENCE_MOVES == 0)
        scan->stride *= 2;
    return true;
}

/* The state that ends first holds back the most, so it is tried first. */
static bool move_other_lane(struct brancher *brancher, struct scan *scan)
{
    const struct state *states = brancher->window->states.items;
    const uint32_t *cut = scan->climber.cut;
    size_t count = brancher->binding->process_count;

    for (uint32_t lane = 0; lane < count; lane++)
        scan->tried[lane] = lane == scan->lane || cut[lane] == scan->climber.query.high[lane];
    while (brancher->effort > 0) {
        uint32_t next = ID_NONE;

        for (uint32_t lane = 0; lane < count; lane++)
            if (!scan->tried[lane] &&
                (next == ID_NONE || states[cut[lane]].last_ns < states[cut[next]].last_ns))
                next = lane;
        if (next == ID_NONE)
            break;
        scan->tried[next] = true;
        if (try_move(brancher, scan, next, 1)) {
            scan->lane = next;
            return true;
        }
    }
    return false;
}

static enum outcome explore(struct brancher *brancher, const struct climber *least, const uint32_t *high);

/* Tries the cuts in which the first lane that is free to move does not, and then moves it. */
static enum outcome pin_lane(struct brancher *brancher, struct scan *scan)
{
    const uint32_t *cut = scan->climber.cut;
    uint32_t lane = 0;

    while (lane < brancher->binding->process_count && cut[lane] == scan->climber.query.high[lane])
        lane++;
    if (lane == brancher->binding->process_count) {
        scan->exhausted = true;
        return OUTCOME_NONE;
    }
    if (brancher->depth == DEPTH_MAX)
        return OUTCOME_UNDECIDED;
    hold_back(brancher, scan, cut[lane]);
    brancher->depth++;

    enum outcome outcome = explore(brancher, &scan->climber, scan->lowered);

    brancher->depth--;
    if (outcome == OUTCOME_NONE)
        move_past(scan, lane, cut[lane]);
    return outcome;
}

static enum outcome take_step(struct brancher *brancher, struct scan *scan)
{
    bool scanning = brancher->depth <= SCANNING_DEPTH_MAX;

    if (brancher->effort <= 0)
        return OUTCOME_UNDECIDED;
    if (scanning && move_same_lane(brancher, scan))
        return OUTCOME_NONE;
    if (window_satisfies(brancher->window, brancher->binding, scan->climber.cut)) {
        memcpy(brancher->cut, scan->climber.cut,
               window_lane_count(brancher->window) * sizeof(*brancher->cut));
        return OUTCOME_FOUND;
    }
    return scanning && move_other_lane(brancher, scan) ? OUTCOME_NONE : pin_lane(brancher, scan);
}

static enum outcome explore(struct brancher *brancher, const struct climber *least, const uint32_t *high)
{
    if (out_of_bounds(brancher, least->cut, high))
        return OUTCOME_NONE;

    size_t lane_count = window_lane_count(brancher->window);
    struct scan scan = {
        .lowered = NEW_ARRAY(uint32_t, lane_count), .tried = NEW_ARRAY(bool, lane_count), .stride = 1};
    enum outcome outcome = OUTCOME_NONE;

    climber_init(&scan.climber, least->lattice);
    climber_copy(&scan.climber, least);
    scan.climber.query.high = high;
    while (outcome == OUTCOME_NONE && !scan.exhausted)
        outcome = take_step(brancher, &scan);
    climber_free(&scan.climber);
    free(scan.tried);
    free(scan.lowered);
    return outcome;
}

enum outcome branch_find(const struct binding *binding, struct ancestry *ancestry,
                         const struct climber *least, uint32_t *cut)
{
    size_t count = binding->process_count;
    struct brancher brancher = {binding, least->lattice->window, ancestry, NEW_ARRAY(struct choices, count),
                                cut,     .effort = EFFORT};

    for (size_t lane = 0; lane < count; lane++)
        brancher.effort += (EFFORT_PER_STATE + EFFORT_PER_STATE_AND_LANE * (int64_t)count) *
                           (least->query.high[lane] - least->cut[lane]);

    enum outcome outcome = explore(&brancher, least, least->query.high);

    free(brancher.choices);
    return outcome;
}
