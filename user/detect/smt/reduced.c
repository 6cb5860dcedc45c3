/* A reduced window needs no arithmetic for its clocks: a Boolean for each node, and a clause for each arc. */
#include "detect/smt/encode.h"

enum outcome smt_solve_graph(struct smt *smt, const struct graph *graph, const struct binding *binding,
                             uint32_t *cut)
{
    Z3_ast *nodes = NEW_ARRAY(Z3_ast, graph->node_count),
           *past = NEW_ARRAY(Z3_ast, graph->window->states.count);
    bool *chosen = NEW_ARRAY(bool, graph->node_count);

    session_open(smt);
    nodes[NODE_FALSE] = Z3_mk_false(smt->z3);
    for (uint32_t node = NODE_FALSE + 1; node < graph->node_count; node++)
        nodes[node] = session_constant(smt, 'p', smt->boolean);
    ARRAY_FOR_EACH (arc, graph->arcs)
        session_assert(
            smt, Z3_mk_or(smt->z3, 2, (Z3_ast[]){Z3_mk_not(smt->z3, nodes[arc->from]), nodes[arc->to]}));
    for (uint32_t lane = 0; lane < binding->process_count; lane++)
        for (uint32_t state = graph->low[lane] + 1; state <= graph->high[lane]; state++)
            past[state] = nodes[graph_node(graph, lane, state)];
    session_assert(smt, encode_predicate(smt, &(struct encoding){graph->window, binding, graph->low,
                                                                 graph->high, past, true}));

    enum outcome outcome = session_solve(smt, false, nodes, graph->node_count, chosen);

    if (outcome == OUTCOME_FOUND) {
        graph_read_cut(graph, chosen, cut);
        ARRAY_FOR_EACH (arc, graph->arcs)
            if (chosen[arc->from] && !chosen[arc->to])
                outcome = OUTCOME_UNDECIDED;
        if (!window_satisfies(graph->window, binding, cut))
            outcome = OUTCOME_UNDECIDED;
    }
    free(chosen);
    free(past);
    free(nodes);
    return outcome;
}
