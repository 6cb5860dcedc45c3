/* Sent UDP datagrams, by token. They are lost, repeated and reordered, and tokens recur, so a receive depends
 * on the first send that it could be of, and on none if several processes could have sent it.
 *
 * A send is ruled out once the receiver has had one that came far behind it on its route. The distance is
 * counted in datagrams and in time together, and the bound is well short of an IPv4 id's coming round again.
 * A zeroed table is empty. */
#pragma once

#include "base/map.h"
#include "order/sent.h"

/* The datagrams of one endpoint. */
struct datagram_route {
    uint64_t endpoint_id, scope;
    struct address from, to;
    bool looped;
    int64_t last_sent_ns;
    uint64_t distance; /* of its last send */
    uint64_t received; /* the distance that a receiver last got to */
};

/* One send, and the equal ones that followed it closely. */
struct datagram {
    uint64_t length, token; /* its key */
    uint64_t first_distance, last_distance;
    int64_t last_sent_ns;
    uint64_t next_alike; /* with the same key, or MAP_ABSENT */
    uint32_t route;
    uint32_t sent;
};

struct datagram_table {
    ARRAY(struct datagram) all;
    ARRAY(struct datagram_route) routes;
    struct map by_token, route_by_id;
    struct map received; /* (sending, receiving endpoint) → the furthest distance that has arrived */
};

void datagrams_add(struct datagram_table *table, struct sent_pool *pool, const struct event *event,
                   uint32_t sent);

/* False if the send may yet come. */
bool datagrams_take(struct datagram_table *table, struct sent_pool *pool, const struct query *query,
                    struct match *match);

void datagrams_forget(struct datagram_table *table, struct sent_pool *pool, int64_t before_ns);
void datagrams_free(struct datagram_table *table);
