/* Takes events in from the merged sources, and gives out the steps that the lanes have placed. */
#include "order/lanes.h"

enum {
    EVENTS_BETWEEN_FORGETTING = 1 << 16,
    RECEIVES_FOR_ONE_CYCLE = 10,
};

struct order *order_new(const struct catalog *catalog, const struct order_options *options)
{
    struct order *order = NEW(struct order);

    order->catalog = catalog;
    order->options = *options;
    order->merge = merge_new(catalog, options->silence_ns);
    order->matcher = matcher_new(&order->pool);
    order->watermark_ns = order->totals.last_ns = TIME_MIN;
    order->totals.first_ns = TIME_MAX;
    return order;
}

void order_add_source(struct order *order, struct source *source)
{
    merge_add_source(order->merge, source);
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

static void remember(struct order *order, const struct lane *lane, struct arrival *arrival)
{
    const struct event *event = arrival->event;

    arrival->sent = sent_new(&order->pool);

    struct sent *sent = sent_at(&order->pool, arrival->sent);

    sent->origin =
        (struct origin){.process = event->process, .index = lane->arrived, .t_ns = event_time(event)};
    sent->order_ns = event->order_ns;

    sent->recorder = lane->recorder;
    sent->weakened = event->flags & EVENT_WEAKENED;
}

static int announce_send(struct order *order, const struct lane *lane, struct arrival *arrival,
                         struct error *error)
{
    const struct event *event = arrival->event;
    int64_t received_ns;

    remember(order, lane, arrival);
    sent_at(&order->pool, arrival->sent)->endpoint_id = event->send.endpoint->id;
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

    if (lane->source != source && lane->source != ID_NONE &&
        !order->catalog->processes.items[event->process].continued)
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
    arrival.fringe = event->flags & (EVENT_START | EVENT_END) &&
                     !(event->flags & (EVENT_SEND | EVENT_RECEIVE)) && lane->recorder != ID_NONE &&
                     order->catalog->recorders.count > 1;
    if (arrival.fringe && event->flags & EVENT_END) {
        remember(order, lane, &arrival);
        matcher_add_end(order->matcher, event->process, arrival.sent);
    }
    lanes_enter(order, lane, &arrival);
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

/* A few cycles come from stamps that were rounded. Many mean that the ids or the times are not what they
 * seem. */
static int refuse_many_cycles(const struct order *order, struct error *error)
{
    if (order->named_cycles * RECEIVES_FOR_ONE_CYCLE <= order->totals.messages + order->totals.unmatched)
        return 0;
    return error_set(error, EINVAL, "the messages form a cycle: %s; check the ids and the times",
                     order->totals.first_cycle);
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
    lanes_place_queued(order);
    if (order->merged->watermark_ns == TIME_MAX && refuse_many_cycles(order, error))
        return -EINVAL;

    int64_t waiting_ns = lanes_keep_waiting(order);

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
