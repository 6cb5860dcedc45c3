#include "base/hash.h"
#include "trace/recording/columns.h"

static void read_address(struct cursor *in, struct address *address)
{
    cursor_copy(in, address->ip, sizeof(address->ip));
    address->port = (uint16_t)cursor_varint(in);
}

static struct endpoint read_endpoint(struct cursor *in)
{
    struct endpoint endpoint = {.transport = (enum transport)cursor_below(in, TRANSPORT_COUNT)};

    if (endpoint.transport == TRANSPORT_NAMED) {
        endpoint.name = cursor_text(in);
        endpoint.id = hash_bytes(endpoint.name, strlen(endpoint.name));
        return endpoint;
    }
    endpoint.name = cursor_optional_text(in);
    endpoint.id = cursor_u64(in);
    endpoint.scope = cursor_u64(in);
    endpoint.send_link = cursor_varint(in);
    endpoint.receive_link = cursor_varint(in);
    read_address(in, &endpoint.local);
    read_address(in, &endpoint.remote);
    endpoint.first_send_seq = (uint32_t)cursor_varint(in);
    endpoint.first_receive_seq = (uint32_t)cursor_varint(in);
    return endpoint;
}

static void read_shape(struct unpacker *unpacker, struct cursor *in, const struct legend *legend)
{
    struct shape shape = {.process = numbering_find(&legend->processes, cursor_varint(in))};

    shape.flags = (uint16_t)cursor_varint(in);
    shape.site = numbering_find(&legend->sites, cursor_varint(in) - 1);
    shape.assignments =
        (struct slice){(uint32_t)unpacker->pool.count, (uint32_t)cursor_below(in, CATALOG_VARIABLES_MAX + 1)};
    for (size_t i = 0; i < shape.assignments.count && !in->failed; i++) {
        uint32_t variable = numbering_find(&legend->variables, cursor_varint(in));

        if (!catalog_has_variable(legend->catalog, shape.process, variable))
            shape.process = ID_NONE;
        ARRAY_PUSH(unpacker->pool, (struct assignment){0, variable});
    }
    in->failed |= !(shape.flags & (EVENT_HAS_T | EVENT_HAS_HLC));
    unpacker->faulty |= shape.process == ID_NONE;
    ARRAY_PUSH(unpacker->shapes, shape);
}

/* `which` is the offset of a member of struct expectation. */
static inline void read_message(struct unpacker *unpacker, struct cursor *in, size_t which,
                                struct message *message)
{
    uint64_t number = cursor_below(in, unpacker->endpoints.count);

    if (in->failed)
        return;

    uint64_t *expected = (uint64_t *)((char *)&unpacker->expectations.items[number] + which);

    message->endpoint = &unpacker->endpoints.items[number];
    message->position = *expected + cursor_signed(in);
    message->length = (uint32_t)cursor_varint(in);
    *expected = position_after(message);
}

static void read_packets(struct unpacker *unpacker, struct cursor *in, const struct legend *legend)
{
    for (uint64_t t_ns = 0; cursor_left(in) && !in->failed;) {
        uint64_t origin = cursor_varint(in);
        struct packet packet = {.recorder = numbering_find(&legend->recorders, origin >> 1),
                                .outgoing = origin & 1};

        t_ns += cursor_signed(in);
        packet.t_ns = (int64_t)t_ns;
        read_message(unpacker, in,
                     packet.outgoing ? offsetof(struct expectation, packet_out)
                                     : offsetof(struct expectation, packet_in),
                     &packet.message);
        if (in->failed || packet.recorder == ID_NONE)
            unpacker->faulty = true;
        else
            ARRAY_PUSH(unpacker->packets, packet);
    }
}

static void give_up(struct unpacker *unpacker)
{
    unpacker->faulty = true;
    unpacker->columns[COLUMN_KINDS] = (struct cursor){0};
}

void unpacker_open(struct unpacker *unpacker, struct cursor payload, const struct legend *legend,
                   int64_t floor_ns, int64_t watermark_ns)
{
    struct cursor *endpoints = &unpacker->columns[COLUMN_ENDPOINTS];
    struct cursor *shapes = &unpacker->columns[COLUMN_SHAPES];

    unpacker->endpoints.count = unpacker->expectations.count = 0;
    unpacker->shapes.count = unpacker->pool.count = unpacker->packets.count = 0;
    unpacker->faulty = false;
    unpacker->watermark_ns = watermark_ns;
    unpacker->order_ns = (int64_t)cursor_signed(&payload);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        unpacker->columns[i] = cursor_take(&payload, cursor_varint(&payload));
    while (cursor_left(endpoints) && !endpoints->failed)
        ARRAY_PUSH(unpacker->endpoints, read_endpoint(endpoints));
    ARRAY_EXTEND_TO(unpacker->expectations, unpacker->endpoints.count);
    while (cursor_left(shapes) && !shapes->failed)
        read_shape(unpacker, shapes, legend);
    if (payload.failed || endpoints->failed || shapes->failed ||
        (unpacker_has_more(unpacker) && (unpacker->order_ns < floor_ns || unpacker->order_ns > watermark_ns)))
        give_up(unpacker);
    else
        read_packets(unpacker, &unpacker->columns[COLUMN_PACKETS], legend);
}

/* The loop works on copies of the cursors, which the compiler then knows that no store to an event changes.
 */
size_t unpacker_next(struct unpacker *unpacker)
{
    struct cursor in[COLUMN_COUNT];
    struct event *event = unpacker->events;
    struct assignment *assignment = unpacker->assignments;
    uint64_t order_ns = (uint64_t)unpacker->order_ns;
    bool failed = false;

    memcpy(in, unpacker->columns, sizeof(in));
    while (in[COLUMN_KINDS].at != in[COLUMN_KINDS].end && event < unpacker->events + UNPACKED_EVENTS_MAX &&
           assignment < unpacker->assignments + UNPACKED_ASSIGNMENTS_FULL) {
        uint64_t kind = cursor_varint(&in[COLUMN_KINDS]);
        uint64_t step_ns = cursor_wide_varint(&in[COLUMN_ORDER]);

        failed = kind >= unpacker->shapes.count || step_ns > (uint64_t)unpacker->watermark_ns - order_ns;
        if (failed)
            break;

        const struct shape *shape = &unpacker->shapes.items[kind];
        uint16_t flags = shape->flags;

        order_ns += step_ns;
        event->order_ns = (int64_t)order_ns;
        event->process = shape->process;
        event->flags = flags;
        event->assignment_count = (uint16_t)shape->assignments.count;
        event->t_ns = flags & EVENT_HAS_T ? (int64_t)(order_ns + cursor_signed(&in[COLUMN_T])) : 0;
        event->hlc.l = flags & EVENT_HAS_HLC
                           ? (int64_t)(order_ns + unfold_signed(cursor_wide_varint(&in[COLUMN_L])))
                           : 0;
        event->hlc.c = flags & EVENT_HAS_HLC ? cursor_varint(&in[COLUMN_C]) : 0;
        event->assignments = assignment;
        event->site = shape->site;
        event->send = event->receive = (struct message){0};
        for (size_t i = 0; i < shape->assignments.count; i++) {
            struct assignment *last = &unpacker->pool.items[shape->assignments.first + i];
            int64_t value = (int64_t)((uint64_t)last->value + cursor_signed(&in[COLUMN_VALUES]));

            last->value = value;
            *assignment++ = (struct assignment){value, last->variable};
        }
        event->lost = flags & EVENT_LOST ? cursor_varint(&in[COLUMN_VALUES]) : 0;
        if (flags & EVENT_SEND)
            read_message(unpacker, &in[COLUMN_MESSAGES], offsetof(struct expectation, send), &event->send);
        if (flags & EVENT_RECEIVE)
            read_message(unpacker, &in[COLUMN_MESSAGES], offsetof(struct expectation, receive),
                         &event->receive);
        event += shape->process != ID_NONE;
    }
    memcpy(unpacker->columns, in, sizeof(in));
    unpacker->order_ns = (int64_t)order_ns;
    for (size_t i = COLUMN_KINDS; i <= COLUMN_MESSAGES; i++)
        failed |= in[i].failed || (!unpacker_has_more(unpacker) && in[i].at != in[i].end);
    if (failed)
        give_up(unpacker);
    return failed ? 0 : (size_t)(event - unpacker->events);
}

void unpacker_free(struct unpacker *unpacker)
{
    ARRAY_FREE(unpacker->endpoints);
    ARRAY_FREE(unpacker->expectations);
    ARRAY_FREE(unpacker->shapes);
    ARRAY_FREE(unpacker->pool);
    ARRAY_FREE(unpacker->packets);
}
