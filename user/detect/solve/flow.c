#include "detect/solve/flow.h"

#include <sys/param.h>

#define UNREACHED UINT32_MAX

/* An arc as seen from one of its ends. */
struct link {
    uint32_t node;
    uint32_t arc : 31;
    uint32_t backward : 1;
};

/* A node with a positive weight is a source of that much, and one with a negative weight a sink. */
struct network {
    uint32_t node_count;
    wide *weights;
    wide *flows; /* by arc */
    struct link *links;
    uint32_t *starts, *cursors, *levels; /* by node */
    uint32_t *path;                      /* the queue of the search by levels, then the nodes being tried */
};

static bool drains(const struct network *network, uint32_t node)
{
    return node == NODE_FALSE || network->weights[node] < 0;
}

static bool is_open(const struct network *network, struct link link)
{
    return !link.backward || network->flows[link.arc] > 0;
}

/* Numbers the nodes by their distance from a source, and returns whether a sink is among them. */
static bool find_levels(struct network *network)
{
    uint32_t *queue = network->path, count = 0;
    bool drained = false;

    for (uint32_t node = 0; node < network->node_count; node++) {
        network->cursors[node] = network->starts[node];
        network->levels[node] = network->weights[node] > 0 ? 0 : UNREACHED;
        if (!network->levels[node])
            queue[count++] = node;
    }
    for (uint32_t next = 0; next < count; next++) {
        uint32_t node = queue[next];

        drained |= drains(network, node);
        for (uint32_t i = network->starts[node]; node != NODE_FALSE && i < network->starts[node + 1]; i++) {
            struct link link = network->links[i];

            if (network->levels[link.node] == UNREACHED && is_open(network, link)) {
                network->levels[link.node] = network->levels[node] + 1;
                queue[count++] = link.node;
            }
        }
    }
    return drained;
}

static void augment(struct network *network, uint32_t length)
{
    uint32_t source = network->path[0], sink = network->path[length];
    wide amount = network->weights[source];

    if (sink != NODE_FALSE)
        amount = MIN(amount, -network->weights[sink]);
    for (uint32_t i = 0; i < length; i++) {
        struct link link = network->links[network->cursors[network->path[i]]];

        if (link.backward)
            amount = MIN(amount, network->flows[link.arc]);
    }
    for (uint32_t i = 0; i < length; i++) {
        struct link link = network->links[network->cursors[network->path[i]]];

        network->flows[link.arc] += link.backward ? -amount : amount;
    }
    network->weights[source] -= amount;
    if (sink != NODE_FALSE)
        network->weights[sink] += amount;
}

static void drain(struct network *network, uint32_t source)
{
    uint32_t length = 0;

    network->path[0] = source;
    while (network->weights[source] > 0) {
        uint32_t node = network->path[length], *cursor = &network->cursors[node];

        if (drains(network, node)) {
            augment(network, length);
            length = 0;
        } else if (*cursor == network->starts[node + 1]) {
            if (!length)
                return;
            network->cursors[network->path[--length]]++;
        } else if (network->levels[network->links[*cursor].node] == length + 1 &&
                   is_open(network, network->links[*cursor])) {
            network->path[++length] = network->links[*cursor].node;
        } else {
            ++*cursor;
        }
    }
}

static void link_arcs(struct network *network, const struct graph *graph)
{
    ARRAY_FOR_EACH (arc, graph->arcs) {
        network->starts[arc->from + 1]++;
        network->starts[arc->to + 1]++;
    }
    for (uint32_t node = 0; node < network->node_count; node++) {
        network->starts[node + 1] += network->starts[node];
        network->cursors[node] = network->starts[node];
    }
    for (uint32_t i = 0; i < graph->arcs.count; i++) {
        struct arc arc = graph->arcs.items[i];

        network->links[network->cursors[arc.from]++] = (struct link){arc.to, i, false};
        network->links[network->cursors[arc.to]++] = (struct link){arc.from, i, true};
    }
}

/* Any flow will do to start from. Where a quantity is conserved, each gain needs the equal loss of whoever
 * sent it, and this one is then nearly the greatest. A state's arcs to other lanes come after that along its
 * own. */
static void pair_off(struct network *network, const struct graph *graph)
{
    wide *weights = network->weights;

    for (size_t i = graph->arcs.count; i--;) {
        struct arc arc = graph->arcs.items[i];

        if (weights[arc.from] > 0 && weights[arc.to] == -weights[arc.from]) {
            network->flows[i] = weights[arc.from];
            weights[arc.from] = weights[arc.to] = 0;
        }
    }
}

/* No closed set is heavier than what has yet to leave the sources, and once no more can, one is as heavy. */
static wide undrained(const struct network *network)
{
    wide total = 0;

    for (uint32_t node = 0; node < network->node_count; node++)
        total += MAX(network->weights[node], 0);
    return total;
}

bool flow_heaviest_closure(const struct graph *graph, wide *weights, wide needed, bool *chosen)
{
    size_t size = graph->node_count + 1;
    uint32_t *words = NEW_ARRAY(uint32_t, 4 * size);
    struct network network = {
        .node_count = graph->node_count,
        .weights = weights,
        .flows = NEW_ARRAY(wide, graph->arcs.count),
        .links = NEW_ARRAY(struct link, 2 * graph->arcs.count),
        .starts = words,
        .cursors = words + size,
        .levels = words + 2 * size,
        .path = words + 3 * size,
    };

    pair_off(&network, graph);

    bool reachable = undrained(&network) >= needed;

    if (reachable)
        link_arcs(&network, graph);
    while (reachable && find_levels(&network)) {
        for (uint32_t node = 0; node < network.node_count; node++)
            drain(&network, node);
        reachable = undrained(&network) >= needed;
    }
    for (uint32_t node = 0; node < network.node_count; node++)
        chosen[node] = network.levels[node] != UNREACHED;
    free(network.flows);
    free(network.links);
    free(words);
    return reachable;
}
