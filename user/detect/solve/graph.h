/* The cuts above a climber's, written out as implications: a node for each state that a cut may be at or
 * past, and a chain of nodes that stand for "every state lasts beyond this time", so that the bound on the
 * skew takes two arcs a state. The sets of nodes that are closed under the arcs are the cuts. A zeroed one is
 * empty. */
#pragma once

#include "detect/solve/lattice.h"

/* The node that no cut has. */
#define NODE_FALSE 0

struct arc {
    uint32_t from, to;
};

struct graph {
    const struct window *window;
    const uint32_t *low, *high;  /* borrowed from the climber */
    ARRAY(uint32_t) first_nodes; /* by lane: the node of the state after `low` */
    uint32_t node_count;
    ARRAY(struct arc) arcs;
};

void graph_build(struct graph *graph, const struct climber *least);

/* `chosen` is by node. */
void graph_read_cut(const struct graph *graph, const bool *chosen, uint32_t *cut);
void graph_free(struct graph *graph);

/* For a state in (low, high]. */
static inline uint32_t graph_node(const struct graph *graph, uint32_t lane, uint32_t state)
{
    return graph->first_nodes.items[lane] + (state - graph->low[lane] - 1);
}
