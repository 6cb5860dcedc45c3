#include "detect/solve/lattice.h"

#include "detect/window/bisect.h"

#include <sys/param.h>

/* Each lane is in order already, so neighbouring runs of lanes are merged until one is left. */
static struct timed_state *merge_lanes(const struct window *window, struct timed_state *items)
{
    const uint32_t *starts = window->lane_starts.items;
    size_t lanes = window_lane_count(window);
    struct timed_state *spare = xreallocarray(NULL, window->states.count, sizeof(*spare));

    for (size_t width = 1; width < lanes; width *= 2) {
        struct timed_state *merged = spare;

        for (size_t lane = 0; lane < lanes; lane += 2 * width) {
            size_t a = starts[lane], middle = starts[MIN(lane + width, lanes)];
            size_t b = middle, end = starts[MIN(lane + 2 * width, lanes)];

            for (size_t out = a; out < end; out++)
                merged[out] =
                    b == end || (a < middle && items[a].at_ns <= items[b].at_ns) ? items[a++] : items[b++];
        }
        spare = items;
        items = merged;
    }
    free(spare);
    return items;
}

void lattice_init(struct lattice *lattice, const struct window *window)
{
    size_t count = window->states.count;
    struct timed_state *firsts = NEW_ARRAY(struct timed_state, count),
                       *lasts = NEW_ARRAY(struct timed_state, count);

    for (uint32_t state = 0; state < count; state++) {
        firsts[state] = (struct timed_state){window->states.items[state].first_ns, state};
        lasts[state] = (struct timed_state){window->states.items[state].last_ns, state};
    }
    *lattice = (struct lattice){window, window_lane_count(window), count, merge_lanes(window, firsts),
                                merge_lanes(window, lasts)};
}

void lattice_free(struct lattice *lattice)
{
    free(lattice->by_first);
    free(lattice->by_last);
}

void climber_init(struct climber *climber, const struct lattice *lattice)
{
    *climber = (struct climber){lattice, .cut = NEW_ARRAY(uint32_t, lattice->lane_count)};
}

/* Steps the state's lane up to it, and notes what each step needs. */
static bool reach(struct climber *climber, uint32_t goal)
{
    const struct window *window = climber->lattice->window;
    const struct state *states = window->states.items;
    uint32_t lane = states[goal].lane, from = climber->cut[lane], at = from;

    while (at < goal || (climber->forbidden && climber->forbidden[at])) {
        if (at >= climber->query.high[lane])
            return false;
        at++;
        for (uint32_t i = 0; i < states[at].edge_count; i++) {
            uint32_t needed = window->edges.items[states[at].first_edge + i];

            if (climber->cut[states[needed].lane] < needed)
                ARRAY_PUSH(climber->wanted, needed);
        }
    }
    climber->cut[lane] = at;
    climber->first_ns = MAX(climber->first_ns, states[at].first_ns);
    if (climber->values)
        climber->total += climber->values[at] - climber->values[from];
    return true;
}

static bool settle(struct climber *climber)
{
    const struct lattice *lattice = climber->lattice;

    for (;;) {
        while (climber->wanted.count)
            if (!reach(climber, climber->wanted.items[--climber->wanted.count]))
                return false;
        if (climber->expired == lattice->state_count ||
            lattice->by_last[climber->expired].at_ns >= reach_back(climber->first_ns, climber->query.skew_ns))
            return true;

        uint32_t state = lattice->by_last[climber->expired++].state;

        if (state >= climber->query.high[lattice->window->states.items[state].lane] ||
            !reach(climber, state + 1))
            return false;
    }
}

bool climber_start(struct climber *climber, const struct query *query, const bool *forbidden,
                   const wide *values)
{
    const struct lattice *lattice = climber->lattice;
    struct extent extent = window_extent(lattice->window, query->low);

    climber->query = *query;
    climber->forbidden = forbidden;
    climber->values = values;
    climber->total = 0;
    climber->first_ns = extent.first_ns;
    climber->expired = BISECT(i, 0, lattice->state_count, lattice->by_last[i].at_ns >= extent.last_ns);
    climber->wanted.count = 0;
    for (size_t lane = 0; lane < lattice->lane_count; lane++) {
        uint32_t state = climber->cut[lane] = query->low[lane];

        if (state > query->high[lane])
            return false;
        if (values)
            climber->total += values[state];
        if (forbidden && forbidden[state])
            ARRAY_PUSH(climber->wanted, state);
    }
    return settle(climber);
}

bool climber_raise(struct climber *climber, uint32_t state)
{
    return reach(climber, state) && settle(climber);
}

void climber_copy(struct climber *climber, const struct climber *from)
{
    struct climber own = *climber;

    *climber = *from;
    climber->cut = memcpy(own.cut, from->cut, from->lattice->lane_count * sizeof(*own.cut));
    climber->wanted = own.wanted;
    climber->wanted.count = 0;
}

void climber_free(struct climber *climber)
{
    free(climber->cut);
    ARRAY_FREE(climber->wanted);
}
