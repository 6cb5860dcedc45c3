#include "order/sockets.h"

#include "order/address.h"

#include <stdio.h>

enum {
    IDLE_SOCKETS_KEPT = 4096,
    UNREAD_SENDS_KEPT = 4096, /* of a stream whose reader is not in the trace, so far */
    PEERS_MAX = 256,
};

static struct socket *socket_at(const struct socket_table *table, uint64_t number)
{
    return number < table->all.count ? table->all.items[number] : NULL;
}

struct socket *sockets_find(const struct socket_table *table, uint64_t id)
{
    return socket_at(table, map_get(&table->by_id, id, 0));
}

struct socket *sockets_mirroring(const struct socket_table *table, const struct endpoint *endpoint)
{
    return socket_at(table, map_get(&table->by_addresses, address_hash(&endpoint->remote),
                                    address_hash(&endpoint->local)));
}

static void enter(struct socket_table *table, struct socket *socket)
{
    const struct endpoint *endpoint = &socket->endpoint;

    map_put(&table->by_id, endpoint->id, 0, table->all.count);
    if (endpoint->transport == TRANSPORT_TCP)
        socket->next_alike = socket_at(table, map_put(&table->by_addresses, address_hash(&endpoint->local),
                                                      address_hash(&endpoint->remote), table->all.count));
    ARRAY_PUSH(table->all, socket);
}

struct socket *sockets_touch(struct socket_table *table, const struct endpoint *endpoint,
                             const struct event *event)
{
    struct socket *socket = sockets_find(table, endpoint->id);

    if (!socket) {
        socket = NEW(struct socket);
        socket->endpoint = *endpoint;
        socket->endpoint.name = endpoint->name ? xstrdup(endpoint->name) : NULL;
        socket->written.first = endpoint->first_send_seq;
        socket->read.first = endpoint->first_receive_seq;
        enter(table, socket);
    }
    socket->process = event->process;
    socket->active_ns = event->order_ns;
    return socket;
}

/* `peers` has room for one more. Past the limit, the rest are counted together. */
static size_t add_peer(struct peer *peers, size_t count, const struct socket *socket)
{
    struct peer peer = {.process = socket->process};
    size_t at = 0;

    if (socket->paired || socket->sends + socket->unmatched == 0)
        return count;
    address_name_peer(&socket->endpoint, peer.name, sizeof(peer.name));
    while (at < count && at < PEERS_MAX &&
           (peers[at].process != peer.process || strcmp(peers[at].name, peer.name)))
        at++;
    if (at == PEERS_MAX)
        snprintf(peer.name, sizeof(peer.name), "others, of any process");
    if (at == count)
        peers[count++] = peer;
    peers[at].sends += socket->sends;
    peers[at].receives += socket->unmatched;
    return count;
}

static void socket_free(struct socket *socket, struct sent_pool *pool)
{
    flow_free(&socket->flow, pool);
    free((char *)socket->endpoint.name);
    free(socket);
}

void sockets_forget(struct socket_table *table, struct sent_pool *pool, int64_t before_ns)
{
    size_t count = table->all.count;

    ARRAY_FOR_EACH (socket, table->all)
        flow_forget(&(*socket)->flow, pool, before_ns,
                    (*socket)->flow.read_from ? SIZE_MAX : UNREAD_SENDS_KEPT);
    if (count <= IDLE_SOCKETS_KEPT)
        return;
    map_free(&table->by_id);
    map_free(&table->by_addresses);
    table->all.count = 0;
    ARRAY_RESERVE(table->past_peers, PEERS_MAX + 1);
    for (size_t i = 0; i < count; i++) {
        struct socket *socket = table->all.items[i];

        if (socket->active_ns >= before_ns) {
            enter(table, socket);
        } else {
            table->past_peers.count = add_peer(table->past_peers.items, table->past_peers.count, socket);
            socket_free(socket, pool);
        }
    }
}

void sockets_list_peers(struct socket_table *table)
{
    ARRAY_RESERVE(table->peers, PEERS_MAX + 1);
    table->peers.count = 0;
    ARRAY_FOR_EACH (peer, table->past_peers)
        ARRAY_PUSH(table->peers, *peer);
    ARRAY_FOR_EACH (socket, table->all)
        table->peers.count = add_peer(table->peers.items, table->peers.count, *socket);
}

void sockets_free(struct socket_table *table, struct sent_pool *pool)
{
    ARRAY_FOR_EACH (socket, table->all)
        socket_free(*socket, pool);
    ARRAY_FREE(table->all);
    ARRAY_FREE(table->past_peers);
    ARRAY_FREE(table->peers);
    map_free(&table->by_id);
    map_free(&table->by_addresses);
}
