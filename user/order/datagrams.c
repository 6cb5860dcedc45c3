#include "order/datagrams.h"

#include "base/nanos.h"
#include "order/address.h"

#include <sys/param.h>

enum {
    /* So many are kept however old they are: forgetting a first send would tie its receive to a later one. */
    ALWAYS_KEPT = 1 << 16,
    /* No datagram is overtaken by one that is this far behind it. Each adds 1, and so does each STEP_NS. */
    OVERTAKING_MAX = 4096,
};

#define STEP_NS (30 * SECOND / OVERTAKING_MAX)

static struct datagram *datagram_at(const struct datagram_table *table, uint64_t number)
{
    return number < table->all.count ? &table->all.items[number] : NULL;
}

static struct datagram *last_alike(const struct datagram_table *table, const struct message *message)
{
    return datagram_at(table, map_get(&table->by_token, message->length, message->position));
}

static void enter(struct datagram_table *table, struct datagram datagram)
{
    datagram.next_alike = map_put(&table->by_token, datagram.length, datagram.token, table->all.count);
    ARRAY_PUSH(table->all, datagram);
}

static uint32_t enter_route(struct datagram_table *table, struct datagram_route route)
{
    map_put(&table->route_by_id, route.endpoint_id, 0, table->routes.count);
    ARRAY_PUSH(table->routes, route);
    return (uint32_t)table->routes.count - 1;
}

static uint32_t advance_route(struct datagram_table *table, const struct event *event)
{
    const struct endpoint *endpoint = event->send.endpoint;
    uint64_t number = map_get(&table->route_by_id, endpoint->id, 0);

    if (number == MAP_ABSENT)
        number = enter_route(table, (struct datagram_route){
                                        .endpoint_id = endpoint->id,
                                        .scope = endpoint->scope,
                                        .from = endpoint->local,
                                        .to = endpoint->remote,
                                        .looped = endpoint->flags & ENDPOINT_ON_LOOPBACK,
                                        .last_sent_ns = event->order_ns,
                                    });

    struct datagram_route *route = &table->routes.items[number];

    route->distance += 1 + (uint64_t)(MAX(time_sub(event->order_ns, route->last_sent_ns), 0) / STEP_NS);
    route->last_sent_ns = MAX(route->last_sent_ns, event->order_ns);
    return (uint32_t)number;
}

void datagrams_add(struct datagram_table *table, struct sent_pool *pool, const struct event *event,
                   uint32_t sent)
{
    if (!event->send.position)
        return;

    uint32_t route = advance_route(table, event);
    uint64_t distance = table->routes.items[route].distance;

    for (struct datagram *known = last_alike(table, &event->send); known;
         known = datagram_at(table, known->next_alike)) {
        if (known->route != route)
            continue;
        if (distance - known->last_distance > OVERTAKING_MAX)
            break;
        if (sent_at(pool, known->sent)->origin.process == event->process) {
            known->last_sent_ns = event->order_ns;
            known->last_distance = distance;
            return;
        }
    }
    enter(table, (struct datagram){
                     .length = event->send.length,
                     .token = event->send.position,
                     .first_distance = distance,
                     .last_distance = distance,
                     .last_sent_ns = event->order_ns,
                     .route = route,
                     .sent = sent_hold(pool, sent),
                 });
}

/* Only the destination's port is compared: a group or broadcast address is not the receiver's own. */
static bool could_reach(const struct datagram_route *route, const struct endpoint *endpoint)
{
    bool local = route->looped || endpoint->flags & ENDPOINT_ON_LOOPBACK || address_is_loopback(&route->to) ||
                 address_is_loopback(&endpoint->remote);

    return (!local || route->scope == endpoint->scope) && address_fits(&route->from, &endpoint->remote) &&
           address_fits(&route->to, &(struct address){.port = endpoint->local.port});
}

static uint64_t received_distance(const struct datagram_table *table, const struct datagram_route *route,
                                  const struct endpoint *endpoint)
{
    uint64_t distance = map_get(&table->received, route->endpoint_id, endpoint->id);

    return distance == MAP_ABSENT ? 0 : distance;
}

struct candidates {
    const struct datagram *earliest;
    bool several, several_processes;
};

/* Those of the receiver's own scope go before those of a namespace that only has the same addresses. */
static struct candidates find_candidates(const struct datagram_table *table, const struct sent_pool *pool,
                                         const struct query *query)
{
    const struct endpoint *endpoint = query->event->receive.endpoint;
    struct candidates near = {0}, far = {0};

    for (const struct datagram *known = last_alike(table, &query->event->receive); known;
         known = datagram_at(table, known->next_alike)) {
        const struct datagram_route *route = &table->routes.items[known->route];
        const struct sent *sent = sent_at(pool, known->sent);
        struct candidates *found = route->scope == endpoint->scope ? &near : &far;

        if (!could_reach(route, endpoint) || sent_too_late(sent, query) ||
            known->last_distance + OVERTAKING_MAX < received_distance(table, route, endpoint))
            continue;
        found->several |= found->earliest || known->first_distance != known->last_distance;
        found->several_processes |=
            found->earliest && sent_at(pool, found->earliest->sent)->origin.process != sent->origin.process;
        found->earliest = known; /* the chain runs from the latest back */
    }
    return near.earliest ? near : far;
}

bool datagrams_take(struct datagram_table *table, struct sent_pool *pool, const struct query *query,
                    struct match *match)
{
    const struct message *receive = &query->event->receive;
    struct candidates found = find_candidates(table, pool, query);

    *match = NO_MATCH;
    if (!found.earliest)
        return query->last_chance || !receive->position;
    if (found.several_processes)
        return true;

    struct datagram_route *route = &table->routes.items[found.earliest->route];

    route->received = MAX(received_distance(table, route, receive->endpoint), found.earliest->first_distance);
    map_put(&table->received, route->endpoint_id, receive->endpoint->id, route->received);
    *match = (struct match){sent_hold(pool, found.earliest->sent), found.several};
    return true;
}

/* A reader that is paused has these in its queue, while the tokens of a busy route come round again. */
static bool may_be_queued(const struct datagram *datagram, const struct datagram_route *route,
                          int64_t before_ns)
{
    return route->last_sent_ns >= before_ns && datagram->last_distance > route->received &&
           datagram->first_distance <= route->received + OVERTAKING_MAX;
}

static void forget_receivers(struct datagram_table *table)
{
    struct map old = table->received;

    table->received = (struct map){0};
    for (const struct map_slot *slot = old.slots; old.count && slot < old.slots + old.capacity; slot++)
        if (slot->value != MAP_ABSENT && map_get(&table->route_by_id, slot->a, 0) != MAP_ABSENT)
            map_put(&table->received, slot->a, slot->b, slot->value);
    map_free(&old);
}

void datagrams_forget(struct datagram_table *table, struct sent_pool *pool, int64_t before_ns)
{
    size_t count = table->all.count;

    if (count < 2 * (size_t)ALWAYS_KEPT)
        return;

    struct datagram_route *old_routes = table->routes.items;

    memset(&table->routes, 0, sizeof(table->routes));
    map_free(&table->route_by_id);
    map_free(&table->by_token);
    table->all.count = 0;
    for (size_t i = 0; i < count; i++) {
        struct datagram datagram = table->all.items[i];
        const struct datagram_route *route = &old_routes[datagram.route];

        if (datagram.last_sent_ns < before_ns && count - i > ALWAYS_KEPT &&
            !may_be_queued(&datagram, route, before_ns)) {
            sent_release(pool, datagram.sent);
            continue;
        }

        uint64_t number = map_get(&table->route_by_id, route->endpoint_id, 0);

        datagram.route = number == MAP_ABSENT ? enter_route(table, *route) : (uint32_t)number;
        enter(table, datagram);
    }
    free(old_routes);
    forget_receivers(table);
}

void datagrams_free(struct datagram_table *table)
{
    ARRAY_FREE(table->all);
    ARRAY_FREE(table->routes);
    map_free(&table->by_token);
    map_free(&table->route_by_id);
    map_free(&table->received);
}
