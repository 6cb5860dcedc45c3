#include "order/fringe.h"

#include "base/nanos.h"

#include <sys/param.h>

#define FRINGE_NS (100 * MILLISECOND)

static bool could_precede(int64_t earlier_ns, int64_t later_ns, const struct query *query)
{
    return time_sub(earlier_ns, later_ns) <= MIN(query->epsilon_ns, FRINGE_NS);
}

void fringe_add_end(struct fringe *fringe, struct sent_pool *pool, uint32_t process, uint32_t sent)
{
    ARRAY_EXTEND_TO(fringe->endings, process + (size_t)1);
    fringe->endings.items[process] = (struct ending){.known = true, .sent = sent_hold(pool, sent)};
}

bool fringe_take_end(struct fringe *fringe, struct sent_pool *pool, const struct socket *sender,
                     const struct query *query, struct match *match)
{
    if (sender->process >= fringe->endings.count || !fringe->endings.items[sender->process].known)
        return false;

    struct ending *ending = &fringe->endings.items[sender->process];
    const struct message *receive = &query->event->receive;
    const struct sent *end = sent_at(pool, ending->sent);
    int32_t past_written =
        (int32_t)((uint32_t)receive->position + receive->length - seq_span_end(&sender->written));

    if (past_written <= 0 || sender->flow.several_writers || end->recorder == query->recorder ||
        !could_precede(end->origin.t_ns, query->event->t_ns, query))
        return false;
    ending->used = true;
    ending->socket_id = sender->endpoint.id;
    *match = (struct match){sent_hold(pool, ending->sent), true};
    return true;
}

bool fringe_end_is_used(struct fringe *fringe, const struct socket_table *table, uint32_t process,
                        bool last_chance, struct message *send)
{
    struct ending *ending = &fringe->endings.items[process];
    const struct socket *socket = ending->used ? sockets_find(table, ending->socket_id) : NULL;

    if (socket)
        *send = (struct message){&socket->endpoint, seq_span_end(&socket->written), 0};
    else if (last_chance)
        ending->known = false;
    return socket;
}

bool fringe_take_earlier(struct tcp_pairing *pairing, struct socket_table *table, struct sent_pool *pool,
                         const struct query *query, int64_t start_ns, struct message *receive,
                         struct match *match)
{
    struct event event = *query->event;
    struct query earlier = *query;

    earlier.event = &event;
    ARRAY_FOR_EACH (each, table->all) {
        struct socket *socket = *each;

        if (socket->process != event.process || socket->endpoint.transport != TRANSPORT_TCP ||
            socket->looked_back)
            continue;
        socket->looked_back = true;
        event.receive =
            (struct message){&socket->endpoint, (uint32_t)(socket->endpoint.first_receive_seq - 1), 1};

        const struct socket *sender = tcp_find_peer(pairing, table, pool, socket, &earlier);
        struct flow_answer answer =
            sender ? flow_find(&sender->flow, pool, &earlier) : (struct flow_answer){0};

        if (answer.fit != FLOW_HOLDS)
            continue;

        uint32_t sent = RING_AT(sender->flow.ranges, answer.range).sent;

        if (sent_at(pool, sent)->recorder != query->recorder &&
            could_precede(sent_at(pool, sent)->origin.t_ns, start_ns, query)) {
            *receive = event.receive;
            *match = (struct match){sent_hold(pool, sent), true};
            return true;
        }
    }
    return false;
}
