#include "detect/dispatch.h"

#include "detect/work/pool.h"

#include <sys/param.h>

#define POLL_NS (100 * MILLISECOND)

void dispatch_init(struct dispatch *dispatch, struct tally *tally, const struct detector_options *options,
                   bool quick)
{
    *dispatch = (struct dispatch){
        .options = options,
        .tally = tally,
        .reducer = reducer_new(),
    };
    if (quick)
        dispatch->solver = solver_new();
    else if (options->queue)
        dispatch->queue = options->queue;
    else
        dispatch->queue = dispatch->pool = pool_new(options->jobs);
}

static void drop_first_ticket(struct dispatch *dispatch)
{
    ticket_free(RING_FIRST(dispatch->tickets), dispatch->queue);
    dispatch->tickets.head++;
}

int dispatch_collect(struct dispatch *dispatch, size_t left_out, struct error *error)
{
    for (bool polled = false; RING_COUNT(dispatch->tickets);) {
        const struct ticket *ticket = RING_FIRST(dispatch->tickets);
        bool must_wait = RING_COUNT(dispatch->tickets) > left_out;

        if (ticket->answered) {
            tally_add(dispatch->tally, ticket);
            dispatch->effort.solver_calls += ticket->answer.solver_calls;
            drop_first_ticket(dispatch);
            continue;
        }
        if (polled && !must_wait)
            break;

        int status = dispatch->queue->poll(dispatch->queue, must_wait ? POLL_NS : 0, error);

        if (status < 0)
            return status;
        polled = true;
    }
    return 0;
}

static int dispatch_span(struct dispatch *dispatch, struct binding *binding, struct span span,
                         struct error *error)
{
    const struct detector_options *options = dispatch->options;
    const struct finding *open = dispatch->tally->open;
    struct job *job = &dispatch->job;
    struct window *whole = options->engine == ENGINE_PAPER ? &job->window : &dispatch->whole;

    *job = (struct job){
        .engine = options->engine,
        .goal = options->goal,
        .span = span,
        .skew_ns = tally_skew_sought(dispatch->tally),
        .timeout_ns = options->solver_timeout_ns,
        .itemized = tally_wants_each(dispatch->tally, span),
        .follows = open != NULL,
        .earlier_to_ns = open ? open->to_ns : 0,
        .earlier_skew_ns = open ? open->skew_ns : 0,
        .binding = span_binding(span, dispatch->tally->timeline, binding),
        .window = job->window,
    };
    if (!window_extract(whole, dispatch->tally->timeline, binding, span.floor_ns, span.to_ns))
        return 0;
    if (whole != &job->window && !reducer_run(dispatch->reducer, whole, &job->window))
        return error_set(error, EINVAL,
                         "the messages form a cycle: one is received before it can have been sent");
    dispatch->effort.windows++;
    dispatch->effort.events += whole->states.count - window_lane_count(whole);
    dispatch->effort.states += job->window.states.count;

    struct ticket *ticket = *RING_ADD(dispatch->tickets) = ticket_new(job);

    if (dispatch->solver) {
        solver_run(dispatch->solver, job, &ticket->answer);
        ticket->answered = true;
        return dispatch_collect(dispatch, 0, error);
    }

    int status = ticket_submit(ticket, job, dispatch->queue, error);

    return status < 0 ? status
                      : dispatch_collect(dispatch, options->live ? SIZE_MAX : dispatch->queue->depth, error);
}

int dispatch_stretch(struct dispatch *dispatch, struct sieve *sieve, struct binding *binding, int64_t from_ns,
                     int64_t to_ns, struct error *error)
{
    int status = 0;

    sieve_begin(sieve, dispatch->tally->timeline, binding, from_ns, to_ns);
    while (!status) {
        int64_t skew_ns = tally_skew_sought(dispatch->tally);
        struct span span;

        if (skew_ns < 0 || !sieve_next(sieve, skew_ns, &span))
            break;
        status = dispatch_span(dispatch, binding, span, error);
    }
    return status;
}

struct span dispatch_cover(const struct dispatch *dispatch, struct span span)
{
    for (size_t number = dispatch->tickets.head; number != dispatch->tickets.tail; number++) {
        struct span out = RING_AT(dispatch->tickets, number)->job.span;

        span = (struct span){MIN(span.floor_ns, out.floor_ns), MIN(span.from_ns, out.from_ns),
                             MAX(span.to_ns, out.to_ns)};
    }
    return span;
}

void dispatch_abandon(struct dispatch *dispatch)
{
    while (RING_COUNT(dispatch->tickets))
        drop_first_ticket(dispatch);
}

void dispatch_free(struct dispatch *dispatch)
{
    dispatch_abandon(dispatch);
    RING_FREE(dispatch->tickets);
    pool_free(dispatch->pool);
    solver_free(dispatch->solver);
    reducer_free(dispatch->reducer);
    window_free(&dispatch->job.window);
    window_free(&dispatch->whole);
}
