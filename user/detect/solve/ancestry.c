#include "detect/solve/ancestry.h"

#include <sys/param.h>

enum {
    HELD_MAX = 1 << 24,
};

/* Adds a lane's states up to `goal`. Returns one that the next of them needs first, or ID_NONE. */
static uint32_t extend_order(struct ancestry *ancestry, const struct window *window, uint32_t *ordered,
                             uint32_t goal, bool waits)
{
    const struct state *states = window->states.items;

    for (uint32_t *latest = &ordered[states[goal].lane]; *latest < goal;) {
        const struct state *next = &states[*latest + 1];

        for (uint32_t i = 0; waits && i < next->edge_count; i++) {
            uint32_t needed = window->edges.items[next->first_edge + i];

            if (ordered[states[needed].lane] < needed)
                return needed;
        }
        ARRAY_PUSH(ancestry->order, ++*latest);
    }
    return ID_NONE;
}

/* Only a cycle makes more lanes wait than there are. Its edges are then passed over, which is safe. */
static void find_order(struct ancestry *ancestry, const struct window *window)
{
    size_t lane_count = window_lane_count(window);
    uint32_t *ordered = xmemdup(window->lane_starts.items, lane_count * sizeof(*ordered));
    uint32_t *goals = NEW_ARRAY(uint32_t, lane_count);

    ARRAY_RESERVE(ancestry->order, window->states.count);
    for (size_t lane = 0; lane < lane_count; lane++) {
        goals[0] = window_top(window, lane);
        for (size_t depth = 1; depth;) {
            uint32_t needed = extend_order(ancestry, window, ordered, goals[depth - 1], depth < lane_count);

            if (needed == ID_NONE)
                depth--;
            else
                goals[depth++] = needed;
        }
    }
    free(goals);
    free(ordered);
}

const uint32_t *ancestry_of(struct ancestry *ancestry, const struct window *window, uint32_t lane)
{
    if (!ancestry->lanes.count) {
        ARRAY_EXTEND_TO(ancestry->lanes, window_lane_count(window));
        find_order(ancestry, window);
    }
    if (ancestry->lanes.items[lane] || ancestry->held + window->states.count > HELD_MAX)
        return ancestry->lanes.items[lane];

    uint32_t *reached = ancestry->lanes.items[lane] = NEW_ARRAY(uint32_t, window->states.count);

    ancestry->held += window->states.count;
    ARRAY_FOR_EACH (at, ancestry->order) {
        const struct state *state = &window->states.items[*at];
        uint32_t latest = reached[*at - 1];

        for (uint32_t i = 0; i < state->edge_count; i++)
            latest = MAX(latest, reached[window->edges.items[state->first_edge + i]]);
        reached[*at] = state->lane == lane ? *at : latest;
    }
    return reached;
}

void ancestry_free(struct ancestry *ancestry)
{
    ARRAY_FOR_EACH (reached, ancestry->lanes)
        free(*reached);
    ARRAY_FREE(ancestry->lanes);
    ARRAY_FREE(ancestry->order);
}
