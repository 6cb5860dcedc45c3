#include "base/hash.h"
#include "trace/recording/block.h"
#include "trace/recording/columns.h"

enum {
    BLOCK_EVENTS_FULL = 8192
};

static void add_address(struct bytes *out, const struct address *address)
{
    bytes_add(out, address->ip, sizeof(address->ip));
    bytes_add_varint(out, address->port);
}

static void add_endpoint(struct packer *packer, const struct endpoint *endpoint)
{
    struct bytes *out = &packer->columns[COLUMN_ENDPOINTS];
    struct bytes *details = &packer->columns[COLUMN_ENDPOINT_DETAILS];

    bytes_add_varint(out, endpoint->transport);
    bytes_add_text(out, endpoint->name);
    if (endpoint->transport == TRANSPORT_NAMED)
        return;
    bytes_add_u64(out, endpoint->id);
    bytes_add_u64(out, endpoint->scope);
    bytes_add_varint(out, endpoint->send_link);
    bytes_add_varint(out, endpoint->receive_link);
    add_address(out, &endpoint->local);
    add_address(out, &endpoint->remote);
    bytes_add_varint(out, endpoint->first_send_seq);
    bytes_add_varint(out, endpoint->first_receive_seq);
    bytes_add_varint(details, endpoint->flags);
    bytes_add_varint(details, (uint32_t)(endpoint->first_send_seq - endpoint->send_origin));
    bytes_add_varint(details, (uint32_t)(endpoint->first_receive_seq - endpoint->receive_origin));
}

static void add_message(struct packer *packer, struct bytes *out, enum direction direction,
                        const struct message *message)
{
    const struct endpoint *endpoint = message->endpoint;
    uint64_t number = map_get(&packer->endpoint_numbers, endpoint->id, endpoint->transport);

    if (number == MAP_ABSENT) {
        number = packer->expectations.count;
        map_put(&packer->endpoint_numbers, endpoint->id, endpoint->transport, number);
        ARRAY_PUSH(packer->expectations, (struct expectation){0});
        add_endpoint(packer, endpoint);
    }

    uint64_t *expected = &packer->expectations.items[number].positions[direction];

    bytes_add_varint(out, number);
    bytes_add_signed(out, message->position - *expected);
    bytes_add_varint(out, message->length);
    *expected = position_after(message);
}

static uint32_t form_of(const struct assignment *assignment)
{
    return (assignment->key ? FORM_KEYED : 0) | (assignment->text ? FORM_TEXT : 0);
}

/* 0 and the text, or the number of one that the block has, from 1. */
static void add_text(struct packer *packer, const char *text)
{
    struct bytes *out = &packer->columns[COLUMN_VALUES];
    size_t known = packer->texts.texts.count;
    uint32_t number = names_add(&packer->texts, text, strnlen(text, ASSIGNMENT_TEXT_MAX));

    bytes_add_varint(out, number < known ? number + 1 : 0);
    if (number == known)
        bytes_add_text(out, text);
}

static void add_value(struct packer *packer, struct member *member, const struct assignment *assignment)
{
    if (assignment->key)
        add_text(packer, assignment->key);
    if (assignment->text)
        add_text(packer, assignment->text);
    else
        bytes_add_signed(&packer->columns[COLUMN_VALUES],
                         (uint64_t)assignment->value - (uint64_t)member->value);
    member->value = assignment->value;
}

static bool has_variables_of(const struct packer *packer, struct slice shape, const struct event *event)
{
    if (shape.count != event->assignment_count)
        return false;
    for (size_t i = 0; i < shape.count; i++)
        if (packer->pool.items[shape.first + i].variable != event->assignments[i].variable ||
            packer->pool.items[shape.first + i].form != form_of(&event->assignments[i]))
            return false;
    return true;
}

static uint64_t shape_number(struct packer *packer, const struct event *event)
{
    struct bytes *out = &packer->columns[COLUMN_SHAPES];
    uint64_t place = (uint64_t)event->process << 32 | event->site;
    uint64_t content = event->flags;

    for (size_t i = 0; i < event->assignment_count; i++)
        content = hash_pair(content, event->assignments[i].variable + form_of(&event->assignments[i])) << 16 |
                  event->flags;

    uint64_t number = map_get(&packer->shape_numbers, place, content);

    if (number != MAP_ABSENT && has_variables_of(packer, packer->shapes.items[number], event))
        return number;
    map_put(&packer->shape_numbers, place, content, packer->shapes.count);
    ARRAY_PUSH(packer->shapes, (struct slice){(uint32_t)packer->pool.count, event->assignment_count});
    bytes_add_varint(out, event->process);
    bytes_add_varint(out, event->flags);
    bytes_add_optional(out, event->site);
    bytes_add_varint(out, event->assignment_count);
    for (size_t i = 0; i < event->assignment_count; i++) {
        struct member member = {0, event->assignments[i].variable, form_of(&event->assignments[i])};

        bytes_add_varint(out, member.variable + member.form);
        ARRAY_PUSH(packer->pool, member);
    }
    return packer->shapes.count - 1;
}

void packer_add_event(struct packer *packer, const struct event *event, int64_t order_ns)
{
    struct bytes *columns = packer->columns;
    struct bytes *messages = &columns[COLUMN_MESSAGES];
    uint64_t shape = shape_number(packer, event);

    if (!packer->event_count++)
        packer->first_ns = packer->last_ns = order_ns;
    bytes_add_varint(&columns[COLUMN_KINDS], shape);
    bytes_add_varint(&columns[COLUMN_ORDER], (uint64_t)order_ns - (uint64_t)packer->last_ns);
    packer->last_ns = order_ns;
    if (event->flags & EVENT_HAS_T)
        bytes_add_signed(&columns[COLUMN_T], (uint64_t)event->t_ns - (uint64_t)order_ns);
    if (event->flags & EVENT_HAS_HLC) {
        bytes_add_signed(&columns[COLUMN_L], (uint64_t)event->hlc.l - (uint64_t)order_ns);
        bytes_add_varint(&columns[COLUMN_C], event->hlc.c);
    }
    for (size_t i = 0; i < event->assignment_count; i++)
        add_value(packer, &packer->pool.items[packer->shapes.items[shape].first + i], &event->assignments[i]);
    if (event->flags & EVENT_LOST)
        bytes_add_varint(&columns[COLUMN_VALUES], event->lost);
    if (event->flags & EVENT_SEND)
        add_message(packer, messages, DIRECTION_SEND, &event->send);
    if (event->flags & EVENT_RECEIVE)
        add_message(packer, messages, DIRECTION_RECEIVE, &event->receive);
}

void packer_add_packet(struct packer *packer, const struct packet *packet)
{
    struct bytes *out = &packer->columns[COLUMN_PACKETS];

    bytes_add_varint(out, (uint64_t)packet->recorder << 1 | packet->outgoing);
    bytes_add_signed(out, (uint64_t)packet->t_ns - (uint64_t)packer->last_packet_ns);
    packer->last_packet_ns = packet->t_ns;
    packer->packet_count++;
    add_message(packer, out, packet->outgoing ? DIRECTION_PACKET_OUT : DIRECTION_PACKET_IN, &packet->message);
}

bool packer_full(const struct packer *packer)
{
    size_t size = 0;

    for (size_t i = 0; i < COLUMN_COUNT; i++)
        size += packer->columns[i].count;
    return packer->event_count >= BLOCK_EVENTS_FULL || size >= BLOCK_PAYLOAD_FULL;
}

void packer_take(struct packer *packer, struct bytes *payload)
{
    if (!packer->event_count && !packer->packet_count)
        return;
    bytes_add_signed(payload, (uint64_t)packer->first_ns);
    for (struct bytes *column = packer->columns; column < packer->columns + COLUMN_COUNT; column++) {
        bytes_add_varint(payload, column->count);
        bytes_add(payload, column->items, column->count);
        column->count = 0;
    }
    packer->event_count = packer->packet_count = 0;
    packer->expectations.count = packer->shapes.count = packer->pool.count = 0;
    packer->last_packet_ns = 0;
    map_free(&packer->endpoint_numbers);
    map_free(&packer->shape_numbers);
    names_free(&packer->texts);
}

void packer_free(struct packer *packer)
{
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        ARRAY_FREE(packer->columns[i]);
    map_free(&packer->endpoint_numbers);
    map_free(&packer->shape_numbers);
    ARRAY_FREE(packer->expectations);
    ARRAY_FREE(packer->shapes);
    ARRAY_FREE(packer->pool);
    names_free(&packer->texts);
}
