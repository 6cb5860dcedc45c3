/* Sent UDP datagrams, by token. They are lost, repeated and reordered, so a receive of one that was sent
 * several times depends only on the first send, and on none if several processes sent it. A zeroed table is
 * empty. */
#pragma once

#include "base/map.h"
#include "order/sent.h"

struct datagram {
    uint64_t length, token; /* its key */
    uint64_t scope;
    struct address from, to;
    int64_t last_sent_ns;
    uint64_t next_alike; /* with the same key, or MAP_ABSENT */
    uint32_t sent;
    bool repeated;
};

struct datagram_table {
    ARRAY(struct datagram) all;
    struct map by_token;
};

void datagrams_add(struct datagram_table *table, struct sent_pool *pool, const struct event *event,
                   uint32_t sent);

/* False if the send may yet come. */
bool datagrams_take(const struct datagram_table *table, struct sent_pool *pool, const struct query *query,
                    struct match *match);

void datagrams_forget(struct datagram_table *table, struct sent_pool *pool, int64_t before_ns);
void datagrams_free(struct datagram_table *table);
