#include "capture/socket_calls.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "capture/socket_completions.h"
#include "capture/socket_table.h"

/* A send that takes longer than this is taken to be blocked. */
#define SEND_PATIENCE_NS (50 * MILLISECOND)

enum outcome_state {
    OUTCOME_OPEN,
    OUTCOME_KNOWN,
    OUTCOME_TAKEN,
};

/* What peeking found out about an event that is yet to be resolved. */
struct outcome {
    int64_t t_ns;
    uint64_t endpoint;
    enum outcome_state state;
    union {
        struct {
            struct placement placement;
            int64_t floor; /* of its link, if it has one */
        };
        struct link_read read;
    };
};

struct socket_calls {
    struct endpoint_table table;
    RING(struct outcome) outcomes;
    struct map outcome_by_record, outcome_by_open_call;
    struct completions completions;
    struct endpoint stranger;
};

struct socket_calls *socket_calls_new(uint64_t recorder_uid, uint64_t boot_hash)
{
    struct socket_calls *calls = NEW(struct socket_calls);

    calls->table = (struct endpoint_table){.recorder_uid = recorder_uid, .boot_hash = boot_hash};
    return calls;
}

static uint64_t caller_of(const struct socket_record *record)
{
    return (uint64_t)record->header.target << 32 | record->call;
}

static struct known_endpoint *endpoint_of(struct socket_calls *calls, const struct socket_record *record)
{
    return endpoint_table_find(&calls->table, record->endpoint, record->header.stamp.t_ns);
}

static struct outcome *add_outcome(struct socket_calls *calls, const struct socket_record *record,
                                   enum outcome_state state)
{
    map_put(&calls->outcome_by_record, record->header.stamp.hlc, caller_of(record), calls->outcomes.tail);

    struct outcome *outcome = RING_ADD(calls->outcomes);

    *outcome =
        (struct outcome){.t_ns = record->header.stamp.t_ns, .endpoint = record->endpoint, .state = state};
    return outcome;
}

static struct link_call link_call_of(const struct known_endpoint *known, const struct socket_record *record)
{
    return (struct link_call){
        .id = record->call,
        .target = record->header.target,
        .t_ns = record->header.stamp.t_ns,
        .length = record->length,
        .queued = record->queued,
        .peeked = record->header.kind == SOCKET_PEEK,
        .marks = known->endpoint.transport == TRANSPORT_PIPE ? record->marks : (struct pipe_marks){0},
    };
}

static struct link *link_for(struct socket_calls *calls, const struct known_endpoint *known,
                             const struct socket_record *record)
{
    bool has_one_reader = known->endpoint.transport != TRANSPORT_PIPE && !(known->traits & ENDPOINT_BY_NAME);

    return endpoint_table_link(&calls->table, known, has_one_reader ? record->reader_inode : 0);
}

static void peek_send_begin(struct socket_calls *calls, const struct socket_record *record)
{
    struct known_endpoint *known = endpoint_of(calls, record);

    map_put(&calls->outcome_by_open_call, caller_of(record), 0, calls->outcomes.tail);

    struct outcome *outcome = add_outcome(calls, record, OUTCOME_OPEN);

    if (!known)
        return;
    if (endpoint_is_ip(&known->endpoint)) {
        /* If it blocks, the bytes from here on may all be those of the send that is under way. */
        outcome->placement = (struct placement){.position = record->seq, .weakened = known->open_sends++ > 0};
        return;
    }
    endpoint_table_note_sender(&calls->table, known, record->queued);

    struct link *link = link_for(calls, known, record);
    struct link_call call = link_call_of(known, record);

    outcome->placement = (struct placement){.position = link_send_begin(link, &call)};
    outcome->floor = link_floor(link);
}

/* If write_seq moved further than the send's own bytes, someone else wrote too, before or after them. */
static struct placement place_tcp_send(const struct outcome *begun, const struct socket_record *end)
{
    uint32_t moved = end->seq - (uint32_t)begun->placement.position;

    if (!begun->endpoint || moved == end->length)
        return (struct placement){end->seq - end->length, end->length, false};
    return (struct placement){end->seq - 1, end->length && moved > end->length && moved <= INT32_MAX, true};
}

static void peek_send_end(struct socket_calls *calls, const struct socket_record *record)
{
    struct known_endpoint *known = endpoint_of(calls, record);
    uint64_t number = map_remove(&calls->outcome_by_open_call, caller_of(record), 0);
    struct outcome *begun = number == MAP_ABSENT ? NULL : &RING_AT(calls->outcomes, number);
    bool is_link = known && !endpoint_is_ip(&known->endpoint);

    if (is_link) {
        struct link_call call = link_call_of(known, record);

        link_send_end(link_for(calls, known, record), &call);
    } else if (known && known->open_sends) {
        known->open_sends--;
    }
    if (!begun)
        return;
    if (is_link)
        begun->placement.length = record->length;
    else
        begun->placement = place_tcp_send(begun, record);
    begun->endpoint = record->endpoint;
    begun->state = OUTCOME_KNOWN;
}

static void peek_receive(struct socket_calls *calls, const struct socket_record *record)
{
    const struct known_endpoint *known = endpoint_of(calls, record);

    if (!known || endpoint_is_ip(&known->endpoint))
        return;

    struct link *link = link_for(calls, known, record);
    struct link_call call = link_call_of(known, record);

    if (record->header.kind == SOCKET_RECEIVE_BEGIN) {
        link_receive_begin(link, &call);
        return;
    }

    struct link_read read = link->kind == LINK_STREAM ? link_receive_end(link, &call)
                                                      : link_receive_datagram(link, &call, known->inode);

    if (record->length)
        add_outcome(calls, record, OUTCOME_KNOWN)->read = read;
}

void socket_calls_peek(struct socket_calls *calls, const struct record_header *record)
{
    switch (record->kind) {
    case SOCKET_ENDPOINT:
        endpoint_table_describe(&calls->table, (const struct endpoint_record *)record);
        break;
    case SOCKET_SEND_BEGIN:
        peek_send_begin(calls, (const struct socket_record *)record);
        break;
    case SOCKET_SEND_END:
        peek_send_end(calls, (const struct socket_record *)record);
        break;
    case SOCKET_RECEIVE_BEGIN:
    case SOCKET_RECEIVE:
    case SOCKET_PEEK:
        peek_receive(calls, (const struct socket_record *)record);
        break;
    default:
        break;
    }
}

int64_t socket_calls_hold(const struct socket_calls *calls, int64_t arrived_ns)
{
    int64_t blocked_ns = time_sub(arrived_ns, SEND_PATIENCE_NS), hold_ns = arrived_ns;

    if (!calls->outcome_by_open_call.count)
        return arrived_ns;
    for (size_t number = calls->outcomes.head; number != calls->outcomes.tail; number++) {
        const struct outcome *outcome = &RING_AT(calls->outcomes, number);

        if (outcome->state == OUTCOME_OPEN && outcome->t_ns > blocked_ns && outcome->t_ns < hold_ns)
            hold_ns = outcome->t_ns;
    }
    return hold_ns;
}

static bool take_outcome(struct socket_calls *calls, const struct socket_record *record,
                         struct outcome *taken)
{
    uint64_t number = map_remove(&calls->outcome_by_record, record->header.stamp.hlc, caller_of(record));

    if (number == MAP_ABSENT)
        return false;
    *taken = RING_AT(calls->outcomes, number);
    RING_AT(calls->outcomes, number).state = OUTCOME_TAKEN;
    if (taken->state == OUTCOME_OPEN && map_get(&calls->outcome_by_open_call, caller_of(record), 0) == number)
        map_remove(&calls->outcome_by_open_call, caller_of(record), 0);
    while (RING_COUNT(calls->outcomes) && RING_FIRST(calls->outcomes).state == OUTCOME_TAKEN)
        calls->outcomes.head++;
    /* A read that is earlier in the ring can have a later stamp, and still needs its send. */
    if (record->header.kind == SOCKET_SEND_BEGIN && calls->outcomes.head <= number)
        taken->floor = INT64_MIN;
    return true;
}

static struct resolved_call placed(uint16_t direction, const struct known_endpoint *known,
                                   struct placement placement)
{
    return (struct resolved_call){direction | (placement.weakened ? EVENT_WEAKENED : 0),
                                  {&known->endpoint, placement.position, placement.length}};
}

static struct link *link_of(const struct socket_calls *calls, const struct known_endpoint *known)
{
    return endpoint_is_ip(&known->endpoint) ? NULL : endpoint_table_find_link(&calls->table, known->link.key);
}

static bool resolve_send(struct socket_calls *calls, const struct socket_record *record,
                         struct resolved_call *call)
{
    struct outcome outcome;

    if (!take_outcome(calls, record, &outcome))
        return false;

    const struct known_endpoint *known = endpoint_table_find(&calls->table, outcome.endpoint, outcome.t_ns);
    struct link *link = known ? link_of(calls, known) : NULL;

    if (link)
        link_forget(link, outcome.floor);
    if (!known || (outcome.state != OUTCOME_OPEN && !outcome.placement.length))
        return false;
    *call = placed(EVENT_SEND, known, outcome.placement);
    return true;
}

/* A twin of the endpoint that names the same peer, but is the other end of nothing. */
static struct resolved_call unplaced(struct socket_calls *calls, const struct known_endpoint *known,
                                     uint32_t length)
{
    calls->stranger = known->endpoint;
    calls->stranger.id = hash_mix(known->endpoint.id);
    calls->stranger.receive_link = 0;
    calls->stranger.local = (struct address){0};
    return (struct resolved_call){EVENT_RECEIVE, {&calls->stranger, 0, length}};
}

static bool resolve_whole(struct socket_calls *calls, const struct socket_record *record,
                          struct resolved_call *call)
{
    const struct known_endpoint *known = endpoint_of(calls, record);
    uint16_t direction = record->header.kind == SOCKET_SEND ? EVENT_SEND : EVENT_RECEIVE;
    bool has_position = record->header.kind != SOCKET_UNPLACED_RECEIVE;

    if (!known)
        return false;
    if (has_position && endpoint_is_ip(&known->endpoint)) {
        *call = placed(direction, known, (struct placement){record->token, record->length, false});
        return true;
    }

    struct link *link = link_of(calls, known);
    struct placement placement = {0};
    struct outcome outcome;

    if (has_position && !record->length)
        return false;
    if (has_position && take_outcome(calls, record, &outcome) && link)
        placement = link_place(link, &outcome.read);
    *call = placement.length ? placed(direction, known, placement) : unplaced(calls, known, record->length);
    return true;
}

static void hold_completion(struct socket_calls *calls, const struct completion_record *record)
{
    const struct known_endpoint *known =
        endpoint_table_find(&calls->table, record->endpoint, record->header.stamp.t_ns);

    if (known)
        completions_hold(&calls->completions, record, &known->endpoint);
}

bool socket_calls_resolve(struct socket_calls *calls, const struct record_header *record,
                          struct resolved_call *call)
{
    switch (record->kind) {
    case SOCKET_SEND_BEGIN:
        return resolve_send(calls, (const struct socket_record *)record, call);
    case SOCKET_SEND:
    case SOCKET_RECEIVE:
    case SOCKET_PEEK:
    case SOCKET_UNPLACED_RECEIVE:
        return resolve_whole(calls, (const struct socket_record *)record, call);
    case SOCKET_COMPLETION:
        hold_completion(calls, (const struct completion_record *)record);
        return false;
    default:
        return false;
    }
}

bool socket_calls_release(struct socket_calls *calls, const struct record_header *record,
                          struct resolved_call *call)
{
    call->flags = EVENT_RECEIVE;
    return record->kind == SOCKET_PROGRESS &&
           completions_take(&calls->completions, (const struct progress_record *)record, &call->message);
}

void socket_calls_forget_idle(struct socket_calls *calls, int64_t now_ns)
{
    endpoint_table_forget_idle(&calls->table, now_ns);
    completions_forget_idle(&calls->completions, now_ns);
}

void socket_calls_free(struct socket_calls *calls)
{
    if (!calls)
        return;
    endpoint_table_free(&calls->table);
    completions_free(&calls->completions);
    RING_FREE(calls->outcomes);
    map_free(&calls->outcome_by_record);
    map_free(&calls->outcome_by_open_call);
    free(calls);
}
