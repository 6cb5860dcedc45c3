/* The closed set of greatest weight in a graph of implications, as a minimum cut (Picard), by Dinic's
 * blocking flows. Arcs have no limit, so only the nodes' own weights are ever used up. */
#pragma once

#include "detect/solve/graph.h"

/* Both arrays are by node, and the weights are used up. Returns whether a closed set weighs `needed` or more,
 * and then `chosen` is the least of the best. */
bool flow_heaviest_closure(const struct graph *graph, wide *weights, wide needed, bool *chosen);
