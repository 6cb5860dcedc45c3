#include "order/tcp.h"

#include "order/address.h"

#define AMBIGUOUS (MAP_ABSENT - 1)

/* The most bytes that are taken to lie between one end's writing and the other's reading. */
#define IN_FLIGHT_MAX (UINT32_C(16) << 20)

static void span_extend(struct seq_span *span, const struct message *message)
{
    int32_t ahead = (int32_t)((uint32_t)message->position + message->length - seq_span_end(span));

    if (ahead > 0)
        span->length += (uint64_t)ahead;
}

static bool spans_meet(const struct seq_span *a, const struct seq_span *b, uint32_t slack)
{
    return (uint32_t)(b->first - a->first) <= a->length + slack ||
           (uint32_t)(a->first - b->first) <= b->length + slack;
}

static void claim(struct recent *claims, uint32_t sending, uint32_t receiving, uint64_t id)
{
    uint64_t known = recent_get(claims, sending, receiving);
    bool alone = id < AMBIGUOUS && (known == MAP_ABSENT || known == id);

    recent_put(claims, sending, receiving, alone ? id : AMBIGUOUS);
}

static bool has_origins(const struct endpoint *endpoint)
{
    return endpoint->send_origin && endpoint->receive_origin;
}

void tcp_note_send(struct tcp_pairing *pairing, struct socket *socket, const struct message *send)
{
    const struct endpoint *endpoint = &socket->endpoint;

    span_extend(&socket->written, send);
    if (socket->paired)
        return;
    claim(&pairing->by_sequence, (uint32_t)send->position, seq_span_end(&socket->read), endpoint->id);
    if (has_origins(endpoint))
        claim(&pairing->by_origins, endpoint->send_origin, endpoint->receive_origin, endpoint->id);
}

uint32_t tcp_note_receive(struct socket *socket, const struct event *event)
{
    int32_t skipped = (int32_t)((uint32_t)event->receive.position - seq_span_end(&socket->read));

    socket->shared |= skipped > 0 || (socket->read.length && socket->reader != event->process);
    socket->reader = event->process;
    span_extend(&socket->read, &event->receive);
    return seq_span_end(&socket->written);
}

/* Another recorder may simply have started later. */
bool tcp_has_other_readers(const struct socket *socket, const struct socket *sender, bool one_recorder)
{
    return socket->shared || (one_recorder && (int32_t)(socket->read.first - sender->written.first) > 0);
}

static bool within_reach(const struct socket *socket, const struct socket *other)
{
    bool local =
        address_is_loopback(&socket->endpoint.remote) && address_is_loopback(&other->endpoint.remote);

    return !local || socket->endpoint.scope == other->endpoint.scope;
}

/* An open-ended send fits almost any number, so with one the other direction must fit without slack. */
static bool sequences_agree(const struct socket *socket, const struct socket *other,
                            const struct sent_pool *pool, const struct query *query)
{
    enum flow_fit fit = flow_find(&other->flow, pool, query).fit;

    /* Data in a SYN is sent before the other direction has any numbers. */
    if (fit == FLOW_HOLDS && !other->read.first && !other->read.length)
        return true;
    return fit != FLOW_NONE &&
           spans_meet(&socket->written, &other->read, fit == FLOW_OPEN ? 0 : IN_FLIGHT_MAX);
}

/* One in the socket's own namespace goes before any other; two equally good ones are as good as none. */
static struct socket *by_addresses(const struct socket_table *table, const struct sent_pool *pool,
                                   const struct socket *socket, const struct query *query)
{
    struct socket *found[2] = {NULL, NULL};
    size_t counts[2] = {0, 0};

    for (struct socket *other = sockets_mirroring(table, &socket->endpoint); other;
         other = other->next_alike) {
        if (within_reach(socket, other) && sequences_agree(socket, other, pool, query)) {
            bool near = other->endpoint.scope == socket->endpoint.scope;

            found[near] = other;
            counts[near]++;
        }
    }
    return counts[counts[1] > 0] == 1 ? found[counts[1] > 0] : NULL;
}

static struct socket *claimant(const struct recent *claims, const struct socket_table *table,
                               const struct socket *socket, uint32_t sending, uint32_t receiving)
{
    uint64_t id = recent_get(claims, sending, receiving);
    struct socket *other = id < AMBIGUOUS ? sockets_find(table, id) : NULL;

    return other && other != socket && within_reach(socket, other) ? other : NULL;
}

/* Through NAT: 64 bits of sequence numbers that are equal at both ends are no accident. The origins are equal
 * whatever is in flight, but for the SYN that a client counts. Without them, nothing may be crossing. */
static struct socket *by_sequence(const struct tcp_pairing *pairing, const struct socket_table *table,
                                  const struct socket *socket, const struct query *query)
{
    const struct endpoint *own = &socket->endpoint;
    struct socket *other = NULL;

    for (uint32_t syns = 0; syns < 4 && !other && has_origins(own); syns++)
        other = claimant(&pairing->by_origins, table, socket, own->receive_origin - (syns & 1),
                         own->send_origin + (syns >> 1));
    return other ? other
                 : claimant(&pairing->by_sequence, table, socket, (uint32_t)query->event->receive.position,
                            query->written);
}

struct socket *tcp_find_peer(struct tcp_pairing *pairing, struct socket_table *table,
                             const struct sent_pool *pool, struct socket *socket, const struct query *query)
{
    struct socket *known = socket->paired ? sockets_find(table, socket->peer_id) : NULL;

    /* The probes may lose track of a socket and find it again as another endpoint. */
    if (known && flow_find(&known->flow, pool, query).fit == FLOW_HOLDS)
        return known;

    struct socket *other = by_addresses(table, pool, socket, query);

    if (!other && !known)
        other = by_sequence(pairing, table, socket, query);
    if (other) {
        socket->paired = other->paired = true;
        socket->peer_id = other->endpoint.id;
        other->peer_id = socket->endpoint.id;
    }
    return other ? other : known;
}
