#include "order/matcher.h"

#include "base/hash.h"
#include "order/datagrams.h"
#include "order/fringe.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    NAMED_ALWAYS_KEPT = 1 << 16
};

struct matcher {
    struct sent_pool *pool;
    struct map named; /* (endpoint id, position) → sent */
    struct socket_table sockets;
    struct tcp_pairing tcp;
    struct fringe fringe;
    struct datagram_table datagrams;
    struct recent given_up; /* receives without a send: (conversation, position) → order_ns */
    bool other_sources;
};

struct matcher *matcher_new(struct sent_pool *pool)
{
    struct matcher *matcher = NEW(struct matcher);

    matcher->pool = pool;
    return matcher;
}

void matcher_expect_other_sources(struct matcher *matcher)
{
    matcher->other_sources = true;
}

void matcher_describe(const struct message *message, char *text, size_t size)
{
    const struct endpoint *endpoint = message->endpoint;

    if (endpoint->transport != TRANSPORT_NAMED)
        snprintf(text, size, "a message");
    else if (message->position)
        snprintf(text, size, "message '%s%" PRIu64 "'", endpoint->name, message->position - 1);
    else
        snprintf(text, size, "message '%s'", endpoint->name);
}

static bool is_datagram(const struct endpoint *endpoint)
{
    return endpoint->transport == TRANSPORT_UDP;
}

/* A number that both ends of one direction of a conversation arrive at. */
static uint64_t conversation(const struct endpoint *endpoint, bool sending)
{
    const struct address *from = sending ? &endpoint->local : &endpoint->remote;
    const struct address *to = sending ? &endpoint->remote : &endpoint->local;

    switch (endpoint->transport) {
    case TRANSPORT_NAMED:
        return endpoint->id;
    case TRANSPORT_UNIX_STREAM:
    case TRANSPORT_UNIX_DATAGRAM:
    case TRANSPORT_PIPE:
        return hash_pair(endpoint->scope, sending ? endpoint->send_link : endpoint->receive_link);
    default:
        return hash_pair(endpoint->transport, (uint64_t)from->port << 16 | to->port);
    }
}

/* Many ends can write into one pipe or Unix stream, so its sends are kept by an entry of its own. */
static struct socket *link_of(struct matcher *matcher, const struct event *event)
{
    const struct endpoint *endpoint = event->send.endpoint;
    struct endpoint link = {.id = conversation(endpoint, true), .transport = endpoint->transport};

    return sockets_touch(&matcher->sockets, &link, event);
}

int matcher_add_send(struct matcher *matcher, const struct event *event, uint32_t sent, struct error *error)
{
    const struct message *send = &event->send;
    const struct endpoint *endpoint = send->endpoint;

    if (endpoint->transport == TRANSPORT_NAMED) {
        char id[128];

        sent_at(matcher->pool, sent)->awaited = send->length;
        if (map_put(&matcher->named, endpoint->id, send->position, sent_hold(matcher->pool, sent)) ==
            MAP_ABSENT)
            return 0;
        matcher_describe(send, id, sizeof(id));
        return error_set(error, EINVAL, "%s is sent twice; give each send an id of its own", id);
    }

    struct socket *socket = sockets_touch(&matcher->sockets, endpoint, event);

    socket->sends++;
    if (is_datagram(endpoint)) {
        datagrams_add(&matcher->datagrams, matcher->pool, event, sent);
    } else if (endpoint->transport == TRANSPORT_TCP) {
        tcp_note_send(&matcher->tcp, socket, send);
        flow_add(&socket->flow, matcher->pool, send, sent);
    } else if (endpoint->send_link) {
        flow_add(&link_of(matcher, event)->flow, matcher->pool, send, sent);
    }
    return 0;
}

uint32_t matcher_note_receive(struct matcher *matcher, const struct event *event)
{
    const struct endpoint *endpoint = event->receive.endpoint;

    if (endpoint->transport != TRANSPORT_TCP)
        return 0;
    return tcp_note_receive(sockets_touch(&matcher->sockets, endpoint, event), event);
}

static bool take_named(struct matcher *matcher, const struct query *query, struct match *match)
{
    const struct message *receive = &query->event->receive;
    uint64_t found = map_get(&matcher->named, receive->endpoint->id, receive->position);

    *match = NO_MATCH;
    if (found == MAP_ABSENT)
        return query->last_chance;

    struct sent *sent = sent_at(matcher->pool, (uint32_t)found);

    match->sent = (uint32_t)found;
    if (sent->awaited && !--sent->awaited && !matcher->other_sources)
        map_remove(&matcher->named, receive->endpoint->id, receive->position);
    else
        sent_hold(matcher->pool, match->sent);
    return true;
}

static bool take_bytes(struct matcher *matcher, struct socket *socket, const struct query *query,
                       struct match *match)
{
    struct socket *sender =
        socket->endpoint.transport == TRANSPORT_TCP
            ? tcp_find_peer(&matcher->tcp, &matcher->sockets, matcher->pool, socket, query)
            : sockets_find(&matcher->sockets, conversation(&socket->endpoint, false));

    *match = NO_MATCH;
    /* A link is numbered by one recorder, so its sends have come already. */
    if (!sender)
        return query->last_chance || socket->endpoint.transport != TRANSPORT_TCP;
    if (socket->endpoint.transport == TRANSPORT_TCP && RING_COUNT(sender->flow.ranges))
        sender->flow.several_readers |= tcp_has_other_readers(
            socket, sender,
            sent_at(matcher->pool, RING_LAST(sender->flow.ranges).sent)->recorder == query->recorder);

    struct flow_answer answer = flow_find(&sender->flow, matcher->pool, query);

    if (answer.fit < FLOW_OPEN && socket->endpoint.transport == TRANSPORT_TCP &&
        fringe_take_end(&matcher->fringe, matcher->pool, sender, query, match))
        return true;
    if (!answer.final && !query->last_chance)
        return false;
    *match = flow_take(&sender->flow, matcher->pool, answer);
    return true;
}

static bool take_from_socket(struct matcher *matcher, const struct query *query, struct match *match)
{
    const struct endpoint *endpoint = query->event->receive.endpoint;
    struct socket *socket = sockets_touch(&matcher->sockets, endpoint, query->event);

    if (is_datagram(endpoint) ? !datagrams_take(&matcher->datagrams, matcher->pool, query, match)
                              : !take_bytes(matcher, socket, query, match))
        return false;
    if (match->sent == ID_NONE) {
        socket->unmatched++;
    } else if (endpoint->transport != TRANSPORT_TCP) {
        struct socket *sender =
            sockets_find(&matcher->sockets, sent_at(matcher->pool, match->sent)->endpoint_id);

        socket->paired = true;
        if (sender)
            sender->paired = true;
    }
    return true;
}

bool matcher_take(struct matcher *matcher, const struct query *query, struct match *match)
{
    const struct message *receive = &query->event->receive;
    bool named = receive->endpoint->transport == TRANSPORT_NAMED;

    if (named ? !take_named(matcher, query, match) : !take_from_socket(matcher, query, match))
        return false;
    /* Equal datagrams are sent again and again, so a later one proves nothing. The flipped sign bit keeps
     * every time but the last from being MAP_ABSENT. */
    if (match->sent == ID_NONE && (named || (matcher->other_sources && !is_datagram(receive->endpoint))) &&
        query->event->order_ns != INT64_MAX)
        recent_put(&matcher->given_up, conversation(receive->endpoint, false), receive->position,
                   (uint64_t)query->event->order_ns ^ (uint64_t)INT64_MIN);
    return true;
}

void matcher_add_end(struct matcher *matcher, uint32_t process, uint32_t sent)
{
    fringe_add_end(&matcher->fringe, matcher->pool, process, sent);
}

bool matcher_end_is_used(struct matcher *matcher, const struct query *query, struct message *send)
{
    return fringe_end_is_used(&matcher->fringe, &matcher->sockets, query->event->process, query->last_chance,
                              send);
}

bool matcher_take_earlier(struct matcher *matcher, const struct query *query, int64_t start_ns,
                          struct message *receive, struct match *match)
{
    return fringe_take_earlier(&matcher->tcp, &matcher->sockets, matcher->pool, query, start_ns, receive,
                               match);
}

bool matcher_came_late(const struct matcher *matcher, const struct event *event, int64_t *received_ns)
{
    if (!matcher->given_up.newer.count)
        return false;

    uint64_t found =
        recent_get(&matcher->given_up, conversation(event->send.endpoint, true), event->send.position);

    *received_ns = (int64_t)(found ^ (uint64_t)INT64_MIN);
    return found != MAP_ABSENT;
}

static void forget_named(struct matcher *matcher, int64_t before_ns)
{
    struct map old = matcher->named;

    if (old.count <= NAMED_ALWAYS_KEPT)
        return;
    matcher->named = (struct map){0};
    for (const struct map_slot *slot = old.slots; slot < old.slots + old.capacity; slot++) {
        if (slot->value == MAP_ABSENT)
            continue;

        const struct sent *sent = sent_at(matcher->pool, (uint32_t)slot->value);

        if (sent->awaited || sent->order_ns >= before_ns)
            map_put(&matcher->named, slot->a, slot->b, slot->value);
        else
            sent_release(matcher->pool, (uint32_t)slot->value);
    }
    map_free(&old);
}

void matcher_forget(struct matcher *matcher, int64_t before_ns)
{
    forget_named(matcher, before_ns);
    sockets_forget(&matcher->sockets, matcher->pool, before_ns);
    datagrams_forget(&matcher->datagrams, matcher->pool, before_ns);
}

const struct peer *matcher_peers(struct matcher *matcher, size_t *count)
{
    sockets_list_peers(&matcher->sockets);
    *count = matcher->sockets.peers.count;
    return matcher->sockets.peers.items;
}

void matcher_free(struct matcher *matcher)
{
    map_free(&matcher->named);
    sockets_free(&matcher->sockets, matcher->pool);
    recent_free(&matcher->tcp.by_sequence);
    recent_free(&matcher->tcp.by_origins);
    recent_free(&matcher->given_up);
    ARRAY_FREE(matcher->fringe.endings);
    datagrams_free(&matcher->datagrams);
    free(matcher);
}
