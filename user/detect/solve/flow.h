/* The closed set of greatest weight in a graph of implications, as a minimum cut (Picard), by Dinic's
 * blocking flows. Arcs have no limit, so only the nodes' own weights are ever used up. */
#pragma once

#include "detect/solve/graph.h"

/* Both arrays are by node. The weights are used up; `chosen` becomes the least of the best sets. */
void flow_heaviest_closure(const struct graph *graph, wide *weights, bool *chosen);
