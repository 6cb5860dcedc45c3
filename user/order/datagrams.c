#include "order/datagrams.h"

#include "order/address.h"

/* So many are kept however old they are: forgetting a first send would tie its receive to a later one. */
enum {
    ALWAYS_KEPT = 1 << 16
};

static struct datagram *datagram_at(const struct datagram_table *table, uint64_t number)
{
    return number < table->all.count ? &table->all.items[number] : NULL;
}

static struct datagram *first_alike(const struct datagram_table *table, const struct message *message)
{
    return datagram_at(table, map_get(&table->by_token, message->length, message->position));
}

static void enter(struct datagram_table *table, struct datagram datagram)
{
    datagram.next_alike = map_put(&table->by_token, datagram.length, datagram.token, table->all.count);
    ARRAY_PUSH(table->all, datagram);
}

void datagrams_add(struct datagram_table *table, struct sent_pool *pool, const struct event *event,
                   uint32_t sent)
{
    const struct endpoint *endpoint = event->send.endpoint;

    if (!event->send.position)
        return;

    for (struct datagram *known = first_alike(table, &event->send); known;
         known = datagram_at(table, known->next_alike)) {
        const struct sent *first = sent_at(pool, known->sent);

        if (first->endpoint_id == endpoint->id && first->origin.process == event->process) {
            known->last_sent_ns = event->order_ns;
            known->repeated = true;
            return;
        }
    }
    enter(table, (struct datagram){
                     .length = event->send.length,
                     .token = event->send.position,
                     .scope = endpoint->scope,
                     .from = endpoint->local,
                     .to = endpoint->remote,
                     .last_sent_ns = event->order_ns,
                     .sent = sent_hold(pool, sent),
                 });
}

/* Only the destination's port is compared: a group or broadcast address is not the receiver's own. */
static bool could_be(const struct datagram *datagram, const struct endpoint *endpoint)
{
    bool local = address_is_loopback(&datagram->to) || address_is_loopback(&endpoint->remote);

    return (!local || datagram->scope == endpoint->scope) &&
           address_fits(&datagram->from, &endpoint->remote) &&
           address_fits(&datagram->to, &(struct address){.port = endpoint->local.port});
}

bool datagrams_take(const struct datagram_table *table, struct sent_pool *pool, const struct query *query,
                    struct match *match)
{
    const struct message *receive = &query->event->receive;
    const struct datagram *earliest = NULL;
    bool several = false;

    *match = NO_MATCH;
    for (const struct datagram *known = first_alike(table, receive); known;
         known = datagram_at(table, known->next_alike)) {
        const struct sent *sent = sent_at(pool, known->sent);

        if (!could_be(known, receive->endpoint) || sent_too_late(sent, query))
            continue;
        if (earliest && sent_at(pool, earliest->sent)->origin.process != sent->origin.process)
            return true;
        several |= earliest || known->repeated;
        earliest = known; /* the chain runs from the latest back */
    }
    if (earliest)
        *match = (struct match){sent_hold(pool, earliest->sent), several};
    return earliest || query->last_chance || !receive->position;
}

void datagrams_forget(struct datagram_table *table, struct sent_pool *pool, int64_t before_ns)
{
    size_t count = table->all.count;

    if (count < 2 * ALWAYS_KEPT)
        return;
    map_free(&table->by_token);
    table->all.count = 0;
    for (size_t i = 0; i < count; i++) {
        struct datagram datagram = table->all.items[i];

        if (datagram.last_sent_ns >= before_ns || count - i <= ALWAYS_KEPT)
            enter(table, datagram);
        else
            sent_release(pool, datagram.sent);
    }
}

void datagrams_free(struct datagram_table *table)
{
    ARRAY_FREE(table->all);
    map_free(&table->by_token);
}
