/* An event first arrives, in the order of the merged sources, and is then placed, in causal order. Most are
 * placed on arrival. A receive whose send has not been placed waits in its process's lane, with all that
 * follow it there; after each batch a depth-first walk along the edges places what it can. Each event is
 * queued and placed once, so the cost is linear. */
#include "order/order.h"

#include "order/keep.h"
#include "order/matcher.h"
#include "order/merge.h"
#include "order/patience.h"
#include "order/stamper.h"

#include <stdio.h>

enum {
    EVENTS_BETWEEN_FORGETTING = 1 << 16,
    RECEIVES_FOR_ONE_CYCLE = 10,
};

struct arrival {
    const struct event *event;
    struct bundle *bundle; /* that holds the event, once it is a copy */
    uint32_t sent;
    uint32_t written;
};

struct lane {
    RING(struct arrival) queue;
    uint64_t arrived, placed;
    uint64_t kept; /* the queued events up to this one are copies */
    struct stamper stamper;
    struct match match; /* of the next event to be placed, if `matched` */
    uint64_t stuck_round;
    uint32_t recorder, source;
    bool matched, walking, listed;
};

/* A process, and one of its events. */
struct mark {
    uint32_t process;
    uint64_t index;
};

struct order {
    const struct catalog *catalog;
    struct order_options options;
    struct patience patience;
    struct merge *merge;
    struct merged *merged;
    struct sent_pool pool;
    struct matcher *matcher;
    struct keep keep;
    ARRAY(struct lane) lanes;
    ARRAY(uint32_t) waiting; /* the lanes with a queue */
    ARRAY(struct mark) queued, walk;
    ARRAY(struct step) steps;
    struct order_totals totals;
    uint64_t round, forgot_at, named_cycles;
    int64_t watermark_ns;
    bool any_own_clock; /* a process without a recorder shares its clock with nobody */
};

struct order *order_new(const struct catalog *catalog, const struct order_options *options)
{
    struct order *order = NEW(struct order);

    order->catalog = catalog;
    order->options = *options;
    order->merge = merge_new(options->silence_ns);
    order->matcher = matcher_new(&order->pool);
    order->watermark_ns = order->totals.last_ns = TIME_MIN;
    order->totals.first_ns = TIME_MAX;
    return order;
}

void order_add_source(struct order *order, struct source *source)
{
    merge_add_source(order->merge, source);
}

static const char *name_of(const struct order *order, uint32_t process)
{
    return catalog_process_name(order->catalog, process);
}

static int admit_processes(struct order *order, struct error *error)
{
    const struct catalog *catalog = order->catalog;
    bool several_clocks = merge_source_count(order->merge) > 1 || catalog->recorders.count > 1;
    enum trace_clock *clock = &order->options.clock;

    if (several_clocks)
        matcher_expect_other_sources(order->matcher);
    while (order->lanes.count < catalog->processes.count) {
        const struct process *process = &catalog->processes.items[order->lanes.count];

        if (process->clocks == EVENT_HAS_HLC && *clock == TRACE_CLOCK_PHYSICAL)
            return error_set(error, EINVAL, "process %s has no \"t\" for the physical clock; use --clock hlc",
                             process->name);
        if (process->clocks == EVENT_HAS_HLC)
            *clock = TRACE_CLOCK_HLC;
        order->any_own_clock |= process->recorder == ID_NONE;
        ARRAY_PUSH(order->lanes, (struct lane){.recorder = process->recorder, .source = ID_NONE});
    }
    if (*clock == TRACE_CLOCK_DEFAULT)
        *clock = TRACE_CLOCK_PHYSICAL;
    order->patience = patience_for(&order->options, several_clocks || order->any_own_clock);
    return 0;
}

static void check_epsilon(struct order *order, const struct event *event, const struct origin *origin)
{
    int64_t early_ns = time_sub(origin->t_ns, event_time(event));
    char message[128];

    order->totals.least_epsilon_ns = MAX(order->totals.least_epsilon_ns, early_ns);
    if (early_ns <= order->options.epsilon_ns)
        return;
    matcher_describe(&event->receive, message, sizeof(message));

    struct doubt doubt = doubt_make(DOUBT_EPSILON, ID_NONE, event_time(event), origin->t_ns,
                                    "%s received %s %s before %s sent it", name_of(order, event->process),
                                    message, duration_text(early_ns).text, name_of(order, origin->process));

    ARRAY_PUSH(order->merged->doubts, doubt);
}

static void place(struct order *order, struct lane *lane, const struct arrival *arrival)
{
    const struct event *event = arrival->event;
    const struct sent *sender = NULL;
    struct step *step = ARRAY_ADD(order->steps);

    step->origin.process = ID_NONE;
    if (event->flags & EVENT_RECEIVE && lane->match.sent == ID_NONE) {
        order->totals.unmatched++;
    } else if (event->flags & EVENT_RECEIVE) {
        sender = sent_at(&order->pool, lane->match.sent);
        step->origin = sender->origin;
        order->totals.messages++;
        order->totals.weakened += lane->match.weakened || sender->weakened || event->flags & EVENT_WEAKENED;
        if (sender->origin.t_ns > event_time(event))
            check_epsilon(order, event, &sender->origin);
    }
    stamper_advance(&lane->stamper, event, sender ? &sender->hlc : NULL, lane->recorder == ID_NONE,
                    order->watermark_ns);
    if (sender)
        sent_release(&order->pool, lane->match.sent);
    lane->matched = false;
    step->event = event;
    step->index = ++lane->placed;
    step->hlc = lane->stamper.hlc;
    step->stamp = order->options.clock == TRACE_CLOCK_HLC ? lane->stamper.hlc : lane->stamper.physical;
    if (arrival->sent != ID_NONE) {
        sent_at(&order->pool, arrival->sent)->origin.stamp = step->stamp;
        sent_at(&order->pool, arrival->sent)->hlc = step->hlc;
        sent_release(&order->pool, arrival->sent);
    }
    if (event->flags & EVENT_LOST &&
        __builtin_add_overflow(order->totals.lost, event->lost, &order->totals.lost))
        order->totals.lost = UINT64_MAX;
}

/* Whether it is settled what the lane's next event depends on. Every event below `arrived_ns` has arrived. */
static bool settle(struct order *order, struct lane *lane, const struct arrival *arrival, int64_t arrived_ns)
{
    const struct event *event = arrival->event;

    if (!(event->flags & EVENT_RECEIVE) || lane->matched)
        return true;

    bool named = event->receive.endpoint->transport == TRANSPORT_NAMED;
    int64_t patience_ns = named ? order->patience.named_ns : order->patience.socket_ns;
    struct query query = {
        .event = event,
        .recorder = lane->recorder,
        .written = arrival->written,
        .last_chance = patience_ns < 0 || arrived_ns == TIME_MAX ||
                       arrived_ns > time_add(MAX(event->order_ns, event_time(event)), patience_ns),
    };

    lane->matched = matcher_take(order->matcher, &query, &lane->match);
    return lane->matched;
}

/* The send that the lane's next event depends on, if that has not been placed. */
static const struct origin *unplaced_sender(const struct order *order, const struct lane *lane)
{
    if (!lane->matched || lane->match.sent == ID_NONE)
        return NULL;

    const struct origin *origin = &sent_at(&order->pool, lane->match.sent)->origin;

    return order->lanes.items[origin->process].placed < origin->index ? origin : NULL;
}

static int announce_send(struct order *order, const struct lane *lane, struct arrival *arrival,
                         struct error *error)
{
    const struct event *event = arrival->event;
    int64_t received_ns;

    arrival->sent = sent_new(&order->pool);

    struct sent *sent = sent_at(&order->pool, arrival->sent);

    sent->origin =
        (struct origin){.process = event->process, .index = lane->arrived, .t_ns = event_time(event)};
    sent->order_ns = event->order_ns;
    sent->endpoint_id = event->send.endpoint->id;
    sent->recorder = lane->recorder;
    sent->weakened = event->flags & EVENT_WEAKENED;
    if (matcher_came_late(order->matcher, event, &received_ns) && event->order_ns > received_ns) {
        int64_t early_ns = time_sub(event->order_ns, received_ns);

        order->totals.least_epsilon_ns = MAX(order->totals.least_epsilon_ns, early_ns);
        ARRAY_PUSH(order->merged->doubts,
                   doubt_make(DOUBT_EPSILON, ID_NONE, received_ns, event->order_ns,
                              "a message was received %s before %s sent it, too early to be matched",
                              duration_text(early_ns).text, name_of(order, event->process)));
    }
    return matcher_add_send(order->matcher, event, arrival->sent, error);
}

static int arrive(struct order *order, const struct event *event, uint32_t source, struct error *error)
{
    struct lane *lane = &order->lanes.items[event->process];
    struct arrival arrival = {.event = event, .sent = ID_NONE};

    if (lane->source != source && lane->source != ID_NONE)
        return error_set(error, EINVAL,
                         "process %s has events in both %s and %s; give each trace once, or join "
                         "them with 'hlctrace dump'",
                         name_of(order, event->process), merge_source_name(order->merge, lane->source),
                         merge_source_name(order->merge, source));
    lane->source = source;
    lane->arrived++;
    if (event->flags & EVENT_RECEIVE)
        arrival.written = matcher_note_receive(order->matcher, event);
    if (event->flags & EVENT_SEND && announce_send(order, lane, &arrival, error))
        return -EINVAL;
    if (!RING_COUNT(lane->queue) && settle(order, lane, &arrival, TIME_MIN) &&
        !unplaced_sender(order, lane)) {
        place(order, lane, &arrival);
        return 0;
    }
    *RING_ADD(lane->queue) = arrival;
    ARRAY_PUSH(order->queued, (struct mark){event->process, lane->arrived});
    if (!lane->listed)
        ARRAY_PUSH(order->waiting, event->process);
    lane->listed = true;
    return 0;
}

static int arrive_run(struct order *order, const struct run *run, struct error *error)
{
    int64_t first_ns = run->events[0].order_ns;

    if (first_ns < order->watermark_ns)
        ARRAY_PUSH(order->merged->doubts,
                   doubt_make(DOUBT_SILENT_HOST, ID_NONE, first_ns, order->watermark_ns,
                              "events of %s came too late to be checked",
                              merge_source_name(order->merge, run->source)));
    order->totals.events += run->count;
    order->totals.first_ns = MIN(order->totals.first_ns, first_ns);
    order->totals.last_ns = MAX(order->totals.last_ns, run->events[run->count - 1].order_ns);
    for (size_t i = 0; i < run->count; i++)
        if (arrive(order, &run->events[i], run->source, error))
            return -EINVAL;
    return 0;
}

/* No run has a cycle, so one of its edges is wrong. Dropping this one can only allow more snapshots. */
static void break_cycle(struct order *order, struct lane *lane, uint32_t sender)
{
    const struct event *event = RING_FIRST(lane->queue).event;
    char message[128];

    if (!order->totals.cycles++) {
        matcher_describe(&event->receive, message, sizeof(message));
        snprintf(order->totals.first_cycle, sizeof(order->totals.first_cycle),
                 "%s receives %s at %s, but %s can send it only after that", name_of(order, event->process),
                 message, instant_text(event_time(event)).text, name_of(order, sender));
    }
    order->named_cycles += event->receive.endpoint->transport == TRANSPORT_NAMED;
    sent_release(&order->pool, lane->match.sent);
    lane->match = NO_MATCH;
}

/* A few cycles come from stamps that were rounded. Many mean that the ids or the times are not what they
 * seem. */
static int refuse_many_cycles(const struct order *order, struct error *error)
{
    if (order->named_cycles * RECEIVES_FOR_ONE_CYCLE <= order->totals.messages + order->totals.unmatched)
        return 0;
    return error_set(error, EINVAL, "the messages form a cycle: %s; check the ids and the times",
                     order->totals.first_cycle);
}

/* Places a process's events up to the mark, and before each the sends that it needs, as far as possible. */
static void walk_to(struct order *order, struct mark goal)
{
    struct lane *lanes = order->lanes.items;

    if (lanes[goal.process].placed >= goal.index || lanes[goal.process].stuck_round == order->round)
        return;
    order->walk.count = 0;
    ARRAY_PUSH(order->walk, goal);
    while (order->walk.count) {
        struct mark mark = ARRAY_LAST(order->walk);
        struct lane *lane = &lanes[mark.process];

        lane->walking = lane->placed < mark.index;
        if (!lane->walking) {
            order->walk.count--;
            continue;
        }

        const struct arrival *arrival = &RING_FIRST(lane->queue);

        if (lane->stuck_round == order->round || !settle(order, lane, arrival, order->merged->watermark_ns))
            break;

        const struct origin *sender = unplaced_sender(order, lane);

        if (sender && !lanes[sender->process].walking) {
            ARRAY_PUSH(order->walk, (struct mark){sender->process, sender->index});
            continue;
        }
        if (sender)
            break_cycle(order, lane, sender->process);
        place(order, lane, arrival);
        if (arrival->bundle)
            arrival->bundle->holders--;
        lane->queue.head++;
    }
    ARRAY_FOR_EACH (mark, order->walk) {
        lanes[mark->process].walking = false;
        lanes[mark->process].stuck_round = order->round;
    }
}

static void place_queued(struct order *order)
{
    order->round++;
    ARRAY_FOR_EACH (process, order->waiting)
        walk_to(order, (struct mark){*process, order->lanes.items[*process].kept});
    ARRAY_FOR_EACH (mark, order->queued)
        walk_to(order, *mark);
    order->queued.count = 0;
}

/* Copies what still waits out of its batch, and returns the least `order_ns` among it. */
static int64_t keep_waiting(struct order *order)
{
    int64_t least_ns = TIME_MAX;
    size_t count = 0;

    ARRAY_FOR_EACH (process, order->waiting) {
        struct lane *lane = &order->lanes.items[*process];

        lane->listed = RING_COUNT(lane->queue) > 0;
        if (!lane->listed)
            continue;
        for (size_t at = lane->queue.tail - (lane->arrived - MAX(lane->kept, lane->placed));
             at < lane->queue.tail; at++) {
            struct arrival *arrival = &RING_AT(lane->queue, at);

            arrival->event = keep_event(&order->keep, arrival->event, &arrival->bundle);
        }
        lane->kept = lane->arrived;
        least_ns = MIN(least_ns, RING_FIRST(lane->queue).event->order_ns);
        order->waiting.items[count++] = *process;
    }
    order->waiting.count = count;
    return least_ns;
}

int order_read(struct order *order, struct step_batch *batch, struct error *error)
{
    int status = merge_read(order->merge, &order->merged, error);

    if (status != SOURCE_BATCH)
        return status;
    order->steps.count = 0;
    keep_turn(&order->keep);
    if (admit_processes(order, error))
        return -EINVAL;
    ARRAY_FOR_EACH (run, order->merged->runs)
        if (arrive_run(order, run, error))
            return -EINVAL;
    place_queued(order);
    if (order->merged->watermark_ns == TIME_MAX && refuse_many_cycles(order, error))
        return -EINVAL;

    int64_t waiting_ns = keep_waiting(order);

    order->watermark_ns = MAX(order->watermark_ns, MIN(waiting_ns, order->merged->watermark_ns));
    if (order->totals.events - order->forgot_at >= EVENTS_BETWEEN_FORGETTING) {
        matcher_forget(order->matcher, time_sub(order->watermark_ns, order->patience.memory_ns));
        order->forgot_at = order->totals.events;
    }
    *batch = (struct step_batch){
        .steps = order->steps.items,
        .step_count = order->steps.count,
        .doubts = order->merged->doubts.items,
        .doubt_count = order->merged->doubts.count,
        .packets = order->merged->packets.items,
        .packet_count = order->merged->packets.count,
        .watermark_ns = order->watermark_ns,
    };
    return SOURCE_BATCH;
}

void order_wait(const struct order *order)
{
    merge_wait(order->merge);
}

void order_excuse_silence(struct order *order)
{
    merge_excuse_silence(order->merge);
}

enum trace_clock order_clock(const struct order *order)
{
    return order->options.clock;
}

const struct order_totals *order_totals(struct order *order)
{
    order->totals.peers = matcher_peers(order->matcher, &order->totals.peer_count);
    return &order->totals;
}

void order_free(struct order *order)
{
    if (!order)
        return;
    ARRAY_FOR_EACH (lane, order->lanes)
        RING_FREE(lane->queue);
    matcher_free(order->matcher);
    merge_free(order->merge);
    keep_free(&order->keep);
    ARRAY_FREE(order->pool.sents);
    ARRAY_FREE(order->pool.unused);
    ARRAY_FREE(order->lanes);
    ARRAY_FREE(order->waiting);
    ARRAY_FREE(order->queued);
    ARRAY_FREE(order->walk);
    ARRAY_FREE(order->steps);
    free(order);
}
