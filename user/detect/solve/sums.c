#include "detect/solve/sums.h"

#include "detect/solve/flow.h"

#include <sys/param.h>

/* Leaves room to add up the differences of 2^31 states. */
#define VALUE_MAX ((wide)1 << 92)

static bool add_summand(wide *total, const struct summand *summand, const int64_t *row)
{
    wide value;

    return evaluate_local(summand->expression, row, &value) &&
           !__builtin_mul_overflow(summand->as_truth ? value != 0 : value, summand->factor, &value) &&
           !__builtin_add_overflow(*total, value, total) && *total<VALUE_MAX && * total> - VALUE_MAX;
}

wide *sums_tabulate(const struct core *core, const struct window *window, const struct binding *binding)
{
    wide *values = NEW_ARRAY(wide, window->states.count);
    bool fits = core->offset < VALUE_MAX && core->offset > -VALUE_MAX;

    ARRAY_FOR_EACH (summand, core->summands)
        ARRAY_FOR_EACH (lane, binding->members[summand->role].processes)
            for (uint32_t state = window_bottom(window, *lane); state <= window_top(window, *lane); state++)
                fits = fits && add_summand(&values[state], summand, window_row(window, state));
    if (fits)
        return values;
    free(values);
    return NULL;
}

static int sign_of(wide value)
{
    return (value > 0) - (value < 0);
}

/* The cut in which `direction` times the sum is greatest, if that is at least `gain` more than in the least.
 */
static bool find_extreme(const struct climber *least, int direction, wide gain, uint32_t *cut)
{
    struct graph graph = {0};

    graph_build(&graph, least);

    wide *weights = NEW_ARRAY(wide, graph.node_count);
    bool *chosen = NEW_ARRAY(bool, graph.node_count);

    for (uint32_t lane = 0; lane < least->lattice->lane_count; lane++)
        for (uint32_t state = graph.low[lane] + 1; state <= graph.high[lane]; state++)
            weights[graph_node(&graph, lane, state)] =
                direction * (least->values[state] - least->values[state - 1]);

    bool found = flow_heaviest_closure(&graph, weights, gain, chosen);

    if (found)
        graph_read_cut(&graph, chosen, cut);
    free(chosen);
    free(weights);
    graph_free(&graph);
    return found;
}

static wide sum_at(const struct climber *climber, const uint32_t *cut)
{
    wide total = 0;

    for (uint32_t lane = 0; lane < climber->lattice->lane_count; lane++)
        total += climber->values[cut[lane]];
    return total;
}

/* The extreme sum if the lanes did not constrain one another, which is cheap. */
static wide loose_extreme(const struct climber *least, int direction)
{
    wide total = 0;

    for (uint32_t lane = 0; lane < least->lattice->lane_count; lane++) {
        wide best = direction * least->values[least->cut[lane]];

        for (uint32_t state = least->cut[lane] + 1; state <= least->query.high[lane]; state++)
            best = MAX(best, direction * least->values[state]);
        total += direction * best;
    }
    return total;
}

static int by_causal_order(const void *a, const void *b)
{
    const struct state *x = *(const struct state *const *)a, *y = *(const struct state *const *)b;

    if (x->first_ns != y->first_ns)
        return x->first_ns < y->first_ns ? -1 : 1;
    return (x->rank > y->rank) - (x->rank < y->rank);
}

static bool walk_to(struct climber *climber, const uint32_t *goal, wide target)
{
    const struct state *states = climber->lattice->window->states.items;
    ARRAY(const struct state *) path = {0};

    ARRAY_RESERVE(path, 1);
    for (uint32_t lane = 0; lane < climber->lattice->lane_count; lane++)
        for (uint32_t state = climber->cut[lane] + 1; state <= goal[lane]; state++)
            ARRAY_PUSH(path, &states[state]);
    qsort(path.items, path.count, sizeof(*path.items), by_causal_order);

    bool met = false;

    for (size_t i = 0; i < path.count && !met; i++) {
        if (!climber_raise(climber, (uint32_t)(path.items[i] - states)))
            break;
        met = climber->total == target;
    }
    ARRAY_FREE(path);
    return met;
}

enum outcome sums_find(const struct core *core, struct climber *climber, uint32_t *cut)
{
    size_t size = climber->lattice->lane_count * sizeof(*cut);
    int now = sign_of(climber->total + core->offset);

    if (comparison_holds(core->op, now)) {
        memcpy(cut, climber->cut, size);
        return OUTCOME_FOUND;
    }
    for (int direction = 1; direction >= -1; direction -= 2) {
        /* The least that the sum, times the direction, must come to. */
        wide needed = comparison_holds(core->op, 0) ? 0 : 1;

        if (direction == now || !(comparison_holds(core->op, direction) || core->op == OP_EQUAL) ||
            direction * (loose_extreme(climber, direction) + core->offset) < needed ||
            !find_extreme(climber, direction, needed - direction * (climber->total + core->offset), cut))
            continue;
        if (core->op != OP_EQUAL || sum_at(climber, cut) == -core->offset)
            return OUTCOME_FOUND;
        if (!walk_to(climber, cut, -core->offset))
            return OUTCOME_UNDECIDED;
        memcpy(cut, climber->cut, size);
        return OUTCOME_FOUND;
    }
    return OUTCOME_NONE;
}
