#include "order/lanes.h"

#include <stdio.h>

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
    if (arrival->bundle)
        arrival->bundle->holders--;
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

static struct query query_for(const struct order *order, const struct lane *lane,
                              const struct arrival *arrival, int64_t patience_ns, int64_t arrived_ns)
{
    const struct event *event = arrival->event;

    return (struct query){
        .event = event,
        .recorder = lane->recorder,
        .written = arrival->written,
        .epsilon_ns = order->options.epsilon_ns,
        .last_chance = patience_ns < 0 || arrived_ns == TIME_MAX ||
                       arrived_ns > time_add(MAX(event->order_ns, event_time(event)), patience_ns),
    };
}

static void keep_arrival(struct order *order, struct arrival *arrival, const struct event *event)
{
    if (arrival->bundle)
        arrival->bundle->holders--;
    arrival->event = keep_event(&order->keep, event, &arrival->bundle);
}

/* A `start` or an `end` waits to see whether messages crossed it, and is then made their receive or their
 * send. An event has one origin, so if several were received before the start, the next events take the
 * others. */
static bool settle_fringe(struct order *order, struct lane *lane, struct arrival *arrival, int64_t arrived_ns)
{
    struct query query = query_for(order, lane, arrival, order->patience.start_ns, arrived_ns);
    struct event event = *arrival->event;

    if (arrival->fringe && event.flags & EVENT_END) {
        query.last_chance =
            order->ends_may_go &&
            query_for(order, lane, arrival, 2 * order->patience.socket_ns, arrived_ns).last_chance;
        event.flags |= matcher_end_is_used(order->matcher, &query, &event.send) ? EVENT_SEND : 0;
        if (!(event.flags & EVENT_SEND) && !query.last_chance)
            return false;
    } else if (arrival->fringe && !query.last_chance) {
        return false;
    } else {
        lane->start_ns = arrival->fringe ? event.t_ns : lane->start_ns;
        lane->looking_back = lane->matched =
            matcher_take_earlier(order->matcher, &query, lane->start_ns, &event.receive, &lane->match);
        event.flags |= lane->matched ? EVENT_RECEIVE : 0;
    }
    arrival->fringe = false;
    if (event.flags != arrival->event->flags)
        keep_arrival(order, arrival, &event);
    return true;
}

/* Whether it is settled what the lane's next event depends on. Every event below `arrived_ns` has arrived. */
static bool settle(struct order *order, struct lane *lane, struct arrival *arrival, int64_t arrived_ns)
{
    const struct event *event = arrival->event;

    if (!(event->flags & EVENT_RECEIVE))
        return !(arrival->fringe || lane->looking_back) || settle_fringe(order, lane, arrival, arrived_ns);
    if (lane->matched)
        return true;

    bool named = event->receive.endpoint->transport == TRANSPORT_NAMED;
    struct query query = query_for(order, lane, arrival,
                                   named ? order->patience.named_ns : order->patience.socket_ns, arrived_ns);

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

void lanes_enter(struct order *order, struct lane *lane, struct arrival *arrival)
{
    uint32_t process = arrival->event->process;

    if (!RING_COUNT(lane->queue) && settle(order, lane, arrival, TIME_MIN) && !unplaced_sender(order, lane)) {
        place(order, lane, arrival);
        return;
    }
    *RING_ADD(lane->queue) = *arrival;
    ARRAY_PUSH(order->queued, (struct mark){process, lane->arrived});
    if (!lane->listed)
        ARRAY_PUSH(order->waiting, process);
    lane->listed = true;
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

        struct arrival *arrival = &RING_FIRST(lane->queue);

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
        lane->queue.head++;
    }
    ARRAY_FOR_EACH (mark, order->walk) {
        lanes[mark->process].walking = false;
        lanes[mark->process].stuck_round = order->round;
    }
}

void lanes_place_queued(struct order *order)
{
    order->round++;
    ARRAY_FOR_EACH (process, order->waiting)
        walk_to(order, (struct mark){*process, order->lanes.items[*process].kept});
    ARRAY_FOR_EACH (mark, order->queued)
        walk_to(order, *mark);
    order->queued.count = 0;

    /* An end is given up on only after every receive that could depend on it has had its turn. */
    order->round++;
    order->ends_may_go = true;
    ARRAY_FOR_EACH (process, order->waiting) {
        const struct lane *lane = &order->lanes.items[*process];

        if (RING_COUNT(lane->queue) && RING_FIRST(lane->queue).fringe)
            walk_to(order, (struct mark){*process, lane->arrived});
    }
    order->ends_may_go = false;
}

int64_t lanes_keep_waiting(struct order *order)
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

            keep_arrival(order, arrival, arrival->event);
        }
        lane->kept = lane->arrived;
        least_ns = MIN(least_ns, RING_FIRST(lane->queue).event->order_ns);
        order->waiting.items[count++] = *process;
    }
    order->waiting.count = count;
    return least_ns;
}
