#include "detect/solve/graph.h"

#include "detect/window/bisect.h"

static void require(struct graph *graph, uint32_t node, uint32_t lane, uint32_t state)
{
    if (state > graph->low[lane])
        ARRAY_PUSH(
            graph->arcs,
            (struct arc){node, state > graph->high[lane] ? NODE_FALSE : graph_node(graph, lane, state)});
}

static void add_skew_arcs(struct graph *graph, const struct climber *least)
{
    const struct lattice *lattice = least->lattice;
    const struct state *states = graph->window->states.items;
    const struct timed_state *ends = lattice->by_last + least->expired;
    int64_t latest_ns = reach_back(window_extent(graph->window, graph->high).first_ns, least->query.skew_ns);
    size_t count = BISECT(i, 0, lattice->state_count - least->expired, ends[i].at_ns >= latest_ns);
    uint32_t chain = graph->node_count;

    if (!count)
        return;
    graph->node_count += (uint32_t)count;
    for (uint32_t link = 0; link < count; link++) {
        if (link)
            ARRAY_PUSH(graph->arcs, (struct arc){chain + link, chain + link - 1});
        require(graph, chain + link, states[ends[link].state].lane, ends[link].state + 1);
    }
    for (uint32_t lane = 0; lane < lattice->lane_count; lane++) {
        size_t passed = 0;

        for (uint32_t state = graph->low[lane] + 1; state <= graph->high[lane]; state++) {
            int64_t floor_ns = reach_back(states[state].first_ns, least->query.skew_ns);
            size_t links = BISECT(i, passed, count, ends[i].at_ns >= floor_ns);

            if (links > passed)
                ARRAY_PUSH(graph->arcs,
                           (struct arc){graph_node(graph, lane, state), chain + (uint32_t)links - 1});
            passed = links;
        }
    }
}

void graph_build(struct graph *graph, const struct climber *least)
{
    const struct window *window = least->lattice->window;
    const struct state *states = window->states.items;
    size_t lane_count = least->lattice->lane_count;

    graph->window = window;
    graph->low = least->cut;
    graph->high = least->query.high;
    graph->first_nodes.count = graph->arcs.count = 0;
    graph->node_count = NODE_FALSE + 1;
    for (size_t lane = 0; lane < lane_count; lane++) {
        ARRAY_PUSH(graph->first_nodes, graph->node_count);
        graph->node_count += graph->high[lane] - graph->low[lane];
    }
    for (uint32_t lane = 0; lane < lane_count; lane++) {
        for (uint32_t state = graph->low[lane] + 1; state <= graph->high[lane]; state++) {
            const uint32_t *edges = window->edges.items + states[state].first_edge;
            uint32_t node = graph_node(graph, lane, state);

            require(graph, node, lane, state - 1);
            if (least->forbidden && least->forbidden[state])
                require(graph, node, lane, state + 1);
            for (uint32_t i = 0; i < states[state].edge_count; i++)
                require(graph, node, states[edges[i]].lane, edges[i]);
        }
    }
    add_skew_arcs(graph, least);
}

void graph_read_cut(const struct graph *graph, const bool *chosen, uint32_t *cut)
{
    for (uint32_t lane = 0; lane < graph->first_nodes.count; lane++) {
        uint32_t state = graph->low[lane];

        while (state < graph->high[lane] && chosen[graph_node(graph, lane, state + 1)])
            state++;
        cut[lane] = state;
    }
}

void graph_free(struct graph *graph)
{
    ARRAY_FREE(graph->first_nodes);
    ARRAY_FREE(graph->arcs);
}
