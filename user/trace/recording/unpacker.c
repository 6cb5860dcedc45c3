#include "base/hash.h"
#include "trace/recording/columns.h"

static void read_address(struct cursor *in, struct address *address)
{
    cursor_copy(in, address->ip, sizeof(address->ip));
    address->port = (uint16_t)cursor_varint(in);
}

static struct endpoint read_endpoint(struct cursor *in, struct cursor *details)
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
    if (cursor_left(details)) {
        endpoint.flags = (uint32_t)cursor_varint(details);
        endpoint.send_origin = endpoint.first_send_seq - (uint32_t)cursor_varint(details);
        endpoint.receive_origin = endpoint.first_receive_seq - (uint32_t)cursor_varint(details);
        in->failed |= details->failed;
    }
    return endpoint;
}

static void read_shape(struct unpacker *unpacker, struct cursor *in, const struct legend *legend)
{
    struct shape shape = {.process = numbering_find(&legend->processes, cursor_varint(in))};

    shape.flags = (uint16_t)cursor_varint(in);
    shape.site = numbering_find(&legend->sites, cursor_varint(in) - 1);
    shape.assignments =
        (struct slice){(uint32_t)unpacker->pool.count, (uint32_t)cursor_below(in, EVENT_ASSIGNMENTS_MAX + 1)};
    for (size_t i = 0; i < shape.assignments.count && !in->failed; i++) {
        uint64_t stored = cursor_varint(in);
        struct member member = {.form = stored & (FORM_KEYED | FORM_TEXT)};
        uint8_t kinds =
            (member.form & FORM_KEYED ? VARIABLE_KEYED : 0) | (member.form & FORM_TEXT ? VARIABLE_TEXT : 0);

        member.variable = numbering_find(&legend->variables, stored - member.form);
        if (!legend_allows(legend, shape.process, member.variable, kinds))
            shape.process = ID_NONE;
        unpacker->has_keys |= kinds & VARIABLE_KEYED;
        ARRAY_PUSH(unpacker->pool, member);
    }
    in->failed |= !(shape.flags & (EVENT_HAS_T | EVENT_HAS_HLC));
    unpacker->faulty |= shape.process == ID_NONE;
    ARRAY_PUSH(unpacker->shapes, shape);
}

static inline void read_message(struct unpacker *unpacker, struct cursor *in, enum direction direction,
                                struct message *message)
{
    uint64_t number = cursor_varint(in);

    if (number >= unpacker->endpoints.count) {
        in->failed = true;
        return;
    }

    uint64_t *expected = &unpacker->expectations.items[number].positions[direction];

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
        read_message(unpacker, in, packet.outgoing ? DIRECTION_PACKET_OUT : DIRECTION_PACKET_IN,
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
    unpacker->texts.count = 0;
    unpacker->faulty = unpacker->has_keys = false;
    unpacker->watermark_ns = watermark_ns;
    unpacker->order_ns = (int64_t)cursor_signed(&payload);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        unpacker->columns[i] = i > COLUMN_PACKETS && !cursor_left(&payload)
                                   ? (struct cursor){0}
                                   : cursor_take(&payload, cursor_varint(&payload));
    while (cursor_left(endpoints) && !endpoints->failed)
        ARRAY_PUSH(unpacker->endpoints,
                   read_endpoint(endpoints, &unpacker->columns[COLUMN_ENDPOINT_DETAILS]));
    ARRAY_EXTEND_TO(unpacker->expectations, unpacker->endpoints.count);
    while (cursor_left(shapes) && !shapes->failed)
        read_shape(unpacker, shapes, legend);
    if (payload.failed || endpoints->failed || shapes->failed ||
        (unpacker_has_more(unpacker) && (unpacker->order_ns < floor_ns || unpacker->order_ns > watermark_ns)))
        give_up(unpacker);
    else
        read_packets(unpacker, &unpacker->columns[COLUMN_PACKETS], legend);
}

/* A batch is read in three passes, each on copies of a few cursors, so that those stay in registers. */
static size_t read_kinds(struct unpacker *unpacker)
{
    struct cursor kinds = unpacker->columns[COLUMN_KINDS];
    struct cursor order = unpacker->columns[COLUMN_ORDER];
    uint64_t order_ns = (uint64_t)unpacker->order_ns;
    size_t assignments = 0;
    size_t count = 0;

    for (; cursor_left(&kinds) && count < UNPACKED_EVENTS_MAX && assignments < UNPACKED_ASSIGNMENTS_FULL;
         count++) {
        uint64_t kind = cursor_varint(&kinds);
        uint64_t step_ns = cursor_wide_varint(&order);

        if (kind >= unpacker->shapes.count || step_ns > (uint64_t)unpacker->watermark_ns - order_ns) {
            kinds.failed = true;
            break;
        }

        const struct shape *shape = &unpacker->shapes.items[kind];
        struct event *event = &unpacker->events[count];

        order_ns += step_ns;
        event->order_ns = (int64_t)order_ns;
        event->process = shape->process;
        event->flags = shape->flags;
        event->assignment_count = (uint16_t)shape->assignments.count;
        event->assignments = &unpacker->assignments[assignments];
        event->site = shape->site;
        unpacker->first_values[count] = shape->assignments.first;
        assignments += shape->assignments.count;
    }
    unpacker->order_ns = (int64_t)order_ns;
    unpacker->columns[COLUMN_KINDS] = kinds;
    unpacker->columns[COLUMN_ORDER] = order;
    return count;
}

static void read_clocks(struct unpacker *unpacker, size_t count)
{
    struct cursor t = unpacker->columns[COLUMN_T];
    struct cursor l = unpacker->columns[COLUMN_L];
    struct cursor c = unpacker->columns[COLUMN_C];

    for (struct event *event = unpacker->events; event < unpacker->events + count; event++) {
        uint64_t order_ns = (uint64_t)event->order_ns;

        event->t_ns = event->flags & EVENT_HAS_T ? (int64_t)(order_ns + cursor_signed(&t)) : 0;
        if (event->flags & EVENT_HAS_HLC)
            event->hlc = (struct stamp){(int64_t)(order_ns + unfold_signed(cursor_wide_varint(&l))),
                                        cursor_varint(&c)};
        else
            event->hlc = (struct stamp){0, 0};
    }
    unpacker->columns[COLUMN_T] = t;
    unpacker->columns[COLUMN_L] = l;
    unpacker->columns[COLUMN_C] = c;
}

static const char *read_text(struct unpacker *unpacker, struct cursor *in)
{
    uint64_t number = cursor_below(in, unpacker->texts.count + 1);

    if (number)
        return unpacker->texts.items[number - 1];
    ARRAY_PUSH(unpacker->texts, cursor_text(in));
    return ARRAY_LAST(unpacker->texts);
}

static void read_contents(struct unpacker *unpacker, size_t count)
{
    struct cursor values = unpacker->columns[COLUMN_VALUES];
    struct cursor messages = unpacker->columns[COLUMN_MESSAGES];
    struct assignment *assignment = unpacker->assignments;

    for (size_t number = 0; number < count; number++) {
        struct event *event = &unpacker->events[number];
        uint16_t flags = event->flags;
        /* Sends and receives come at random, so which of them it is selects a pointer rather than a branch.
         */
        struct message *ends[] = {[DIRECTION_SEND] = &event->send, [DIRECTION_RECEIVE] = &event->receive};
        enum direction first = flags & EVENT_SEND ? DIRECTION_SEND : DIRECTION_RECEIVE;
        size_t text_size = 0;

        for (size_t i = 0; i < event->assignment_count; i++, assignment++) {
            struct member *member = &unpacker->pool.items[unpacker->first_values[number] + i];

            *assignment = (struct assignment){.variable = member->variable};
            if (member->form) {
                struct cursor rest = values; /* a copy, so that `values` can stay in registers */

                assignment->key = member->form & FORM_KEYED ? read_text(unpacker, &rest) : NULL;
                assignment->text = member->form & FORM_TEXT ? read_text(unpacker, &rest) : NULL;
                text_size += assignment_text_size(assignment);
                rest.failed |= text_size > EVENT_TEXT_MAX;
                values = rest;
            }
            if (!(member->form & FORM_TEXT))
                assignment->value = member->value =
                    (int64_t)((uint64_t)member->value + cursor_signed(&values));
        }
        event->lost = flags & EVENT_LOST ? cursor_varint(&values) : 0;
        event->send = event->receive = (struct message){0};
        if (flags & (EVENT_SEND | EVENT_RECEIVE))
            read_message(unpacker, &messages, first, ends[first]);
        if ((flags & (EVENT_SEND | EVENT_RECEIVE)) == (EVENT_SEND | EVENT_RECEIVE))
            read_message(unpacker, &messages, DIRECTION_RECEIVE, &event->receive);
    }
    unpacker->columns[COLUMN_VALUES] = values;
    unpacker->columns[COLUMN_MESSAGES] = messages;
}

size_t unpacker_next(struct unpacker *unpacker)
{
    size_t count = read_kinds(unpacker);
    size_t kept = 0;

    read_clocks(unpacker, count);
    read_contents(unpacker, count);
    for (size_t i = COLUMN_KINDS; i <= COLUMN_MESSAGES; i++) {
        if (unpacker->columns[i].failed ||
            (!unpacker_has_more(unpacker) && cursor_left(&unpacker->columns[i]))) {
            give_up(unpacker);
            return 0;
        }
    }
    if (!unpacker->faulty)
        return count;
    for (size_t i = 0; i < count; i++)
        if (unpacker->events[i].process != ID_NONE)
            unpacker->events[kept++] = unpacker->events[i];
    return kept;
}

void unpacker_free(struct unpacker *unpacker)
{
    ARRAY_FREE(unpacker->endpoints);
    ARRAY_FREE(unpacker->expectations);
    ARRAY_FREE(unpacker->shapes);
    ARRAY_FREE(unpacker->pool);
    ARRAY_FREE(unpacker->texts);
    ARRAY_FREE(unpacker->packets);
}
