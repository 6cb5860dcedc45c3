/* A stretch of a trace that stands on its own: a lane of states for each process, and edges that say "a cut
 * at or past this state is at or past that one". States are numbered lane by lane, and a cut is an array with
 * one state for each lane. A zeroed window is empty, and one that is filled again keeps its memory. */
#pragma once

#include "detect/window/timeline.h"
#include "predicate/bounds.h"

struct state {
    int64_t first_ns, last_ns; /* neither falls along a lane */
    uint64_t events;           /* k in its process */
    uint32_t lane;
    uint32_t row;                    /* rises by one with each lane and each change of values */
    uint32_t first_edge, edge_count; /* a lane's first state has none */
    uint32_t rank;                   /* in a causal order; only a hint */
};

struct window {
    ARRAY(struct state) states;
    ARRAY(uint32_t) lane_starts; /* and the number of states, at the end */
    ARRAY(uint32_t) edges;       /* the states that are needed */
    ARRAY(int64_t) rows;
    size_t slot_count, row_count;
};

/* Copies every state of the consistent snapshots that have all `last` at or after `floor_ns` and all `first`
 * at or before `to_ns`. False if there is no such snapshot. */
bool window_extract(struct window *window, const struct timeline *timeline, const struct binding *binding,
                    int64_t floor_ns, int64_t to_ns);

void window_clear(struct window *window, size_t slot_count);
void window_add_row(struct window *window, const int64_t *row);
void window_free(struct window *window);

static inline size_t window_lane_count(const struct window *window)
{
    return window->lane_starts.count - 1;
}

static inline uint32_t window_bottom(const struct window *window, size_t lane)
{
    return window->lane_starts.items[lane];
}

static inline uint32_t window_top(const struct window *window, size_t lane)
{
    return window->lane_starts.items[lane + 1] - 1;
}

static inline const int64_t *window_row(const struct window *window, uint32_t state)
{
    return window->rows.items + window->states.items[state].row * window->slot_count;
}

/* max(first) and min(last) of a cut. */
struct extent {
    int64_t first_ns, last_ns;
};

struct extent window_extent(const struct window *window, const uint32_t *cut);

static inline int64_t extent_skew(struct extent extent)
{
    return extent.first_ns > extent.last_ns ? time_sub(extent.first_ns, extent.last_ns) : 0;
}

/* The rows of the states from `low` to `high`, by process. */
void window_choose(const struct window *window, size_t process_count, const uint32_t *low,
                   const uint32_t *high, struct choices *choices);

/* Whether the predicate is true in a cut. */
bool window_satisfies(const struct window *window, const struct binding *binding, const uint32_t *cut);
