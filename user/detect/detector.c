/* Steps go into a timeline. Now and then the time that the watermark has passed is sieved; each span that is
 * left becomes a job, which is solved here or given to a queue; and the answers are tallied in order. */
#include "detect/detector.h"

#include "detect/keyed.h"
#include "detect/solve/strategy.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
    /* Offline, a stretch is decided once it has so many events: enough to make up for its overlap with the
     * one before, and few enough to stay in the cache. */
    STRETCH_EVENTS = 8192,
    STRETCH_EVENTS_PER_PROCESS = 32,
    /* A window ends after about so many changes of value. Z3's time grows faster than its formula. */
    SCAN_UPDATES = 4096,
    SOLVER_UPDATES = 128,
    /* Live, a stretch this small is decided at once, and a backlog this large waits for the solver. */
    LIVE_TRIFLE_EVENTS = 256,
    LIVE_BACKLOG_EVENTS = 1 << 20,
    /* Live, deciding rests for this many times as long as it last took, up to LIVE_REST_NS. */
    LIVE_REST_RATIO = 20,
};

#define LIVE_REST_NS    (150 * MILLISECOND)
#define PAPER_WINDOW_NS SECOND

struct detector {
    const struct catalog *catalog;
    struct detector_options options;
    const char *method;
    struct binding *binding;
    uint64_t generation;

    struct timeline timeline;
    struct sieve sieve;
    struct tally tally;
    struct dispatch dispatch;
    struct keyed *keyed; /* if the predicate has a free key */
    int64_t watermark_ns;
    int64_t undecided_ns; /* nothing from here on has been sieved */
    int64_t forgotten_ns;
    bool finished;
    uint64_t events, fresh_events, overlap_events;
    int64_t rest_until_ns;
};

static void choose_method(struct detector *detector, const struct predicate *predicate)
{
    struct detector_options *options = &detector->options;
    struct strategy strategy;

    strategy_make(&strategy, predicate->root);

    bool polynomial = options->engine == ENGINE_AUTO && strategy.complete;

    detector->method = options->engine == ENGINE_AUTO ? strategy_method(&strategy)
                       : options->engine == ENGINE_Z3 ? "Z3 on reduced windows, none pruned"
                                                      : "the paper's formula in Z3";
    detector->sieve.prunes = options->engine == ENGINE_AUTO;
    detector->sieve.span_updates = polynomial ? SCAN_UPDATES : SOLVER_UPDATES;
    if (options->engine == ENGINE_PAPER) {
        detector->sieve.span_updates = SIZE_MAX;
        if (!options->window_ns)
            options->window_ns =
                MAX(PAPER_WINDOW_NS, options->epsilon_ns < TIME_MAX ? options->epsilon_ns : 0);
    }
    dispatch_init(&detector->dispatch, &detector->tally, options,
                  polynomial && !strategy_has_equality(&strategy));
    strategy_free(&strategy);
}

int detector_check_epsilon(const struct predicate *predicate, int64_t epsilon_ns, struct error *error)
{
    if (!predicate->duration_ns || epsilon_ns < TIME_MAX)
        return 0;
    return error_set(error, EINVAL,
                     "'for' needs a finite --epsilon, since unbounded skew makes any instant last; "
                     "hlctrace margin finds the least that is enough");
}

int detector_new(const struct catalog *catalog, const struct predicate *predicate,
                 const struct detector_options *options, struct detector **detector, struct error *error)
{
    if (options->goal == GOAL_FINDINGS && detector_check_epsilon(predicate, options->epsilon_ns, error))
        return -EINVAL;

    struct binding *binding;
    int status = binding_from_catalog(predicate, catalog, &binding, error);

    if (status)
        return status;

    struct detector *made = NEW(struct detector);

    made->catalog = catalog;
    made->options = *options;
    if (options->goal == GOAL_MARGIN)
        made->options.epsilon_ns = TIME_MAX;
    made->binding = binding;
    made->generation = catalog->generation;
    made->watermark_ns = made->undecided_ns = made->forgotten_ns = TIME_MIN;
    timeline_init(&made->timeline, predicate, catalog, options->shared_span);
    tally_init(&made->tally, &made->timeline, catalog, &made->options, predicate->duration_ns);
    choose_method(made, predicate);
    if (predicate->free_key) {
        made->keyed = keyed_new(&made->timeline, &made->sieve, &made->dispatch, &made->tally);
        keyed_bind(made->keyed, binding);
    }
    *detector = made;
    return 0;
}

/* For every span that is yet to be decided. */
static int64_t lowest_floor(struct detector *detector)
{
    int64_t skew_ns = MAX(tally_skew_sought(&detector->tally), 0), from_ns = detector->undecided_ns;

    if (detector->keyed)
        return MAX(reach_back(from_ns, skew_ns), keyed_next_floor(detector->keyed));
    /* A process that joins later has heard of nothing, so its states go with any that the skew allows. */
    if (!detector->catalog->complete)
        return reach_back(from_ns, skew_ns);
    return sieve_settle(&detector->sieve, &detector->timeline, detector->binding, from_ns, skew_ns);
}

static int decide_stretch(struct detector *detector, int64_t to_ns, struct error *error)
{
    struct sieve *sieve = &detector->sieve;
    int64_t from_ns = detector->undecided_ns;
    int status;

    if (detector->keyed) {
        int64_t floor_ns = MAX(lowest_floor(detector), detector->forgotten_ns);

        status = keyed_decide(detector->keyed, (struct span){floor_ns, from_ns, to_ns}, error);
        detector->overlap_events = keyed_overlap(detector->keyed);
    } else {
        status = dispatch_stretch(&detector->dispatch, sieve, detector->binding, from_ns, to_ns, error);
        if (sieve->census.events)
            detector->overlap_events =
                timeline_census(&detector->timeline, sieve->latest.floor_ns, sieve->latest.from_ns).events;
    }
    detector->undecided_ns = time_add(to_ns, 1);
    detector->fresh_events = 0;
    return status;
}

/* Decides up to `limit_ns`. With windows of a set length, the last is left until it is full, unless `eager`.
 */
static int decide(struct detector *detector, int64_t limit_ns, bool eager, struct error *error)
{
    int64_t window_ns = detector->options.window_ns;

    for (;;) {
        int64_t to_ns = limit_ns;

        if (window_ns) {
            struct census census = timeline_census(&detector->timeline, detector->undecided_ns, limit_ns);

            to_ns = time_add(census.first_ns, window_ns - 1);
            if (to_ns > limit_ns && !eager)
                return 0;
            to_ns = MIN(to_ns, limit_ns);
        }

        int status = decide_stretch(detector, to_ns, error);

        if (status || to_ns == limit_ns)
            return status;
    }
}

static int decide_live(struct detector *detector, struct error *error)
{
    int64_t began_ns = time_now(CLOCK_MONOTONIC);
    size_t room = detector->dispatch.queue ? MAX(detector->dispatch.queue->depth, 1) : 1;
    bool trifle = (!detector->fresh_events && !detector->keyed) ||
                  detector->fresh_events + detector->overlap_events <= LIVE_TRIFLE_EVENTS;
    int status = detector->fresh_events > LIVE_BACKLOG_EVENTS
                     ? dispatch_collect(&detector->dispatch, room - 1, error)
                     : 0;

    if (status || RING_COUNT(detector->dispatch.tickets) >= room ||
        (!trifle && began_ns < detector->rest_until_ns))
        return status;
    status = decide(detector, detector->watermark_ns - 1, true, error);

    int64_t ended_ns = time_now(CLOCK_MONOTONIC), took_ns = ended_ns - began_ns;
    int64_t rest_ns = detector->dispatch.queue ? LIVE_REST_NS : MIN(LIVE_REST_RATIO * took_ns, LIVE_REST_NS);

    if (!trifle)
        detector->rest_until_ns = ended_ns + MAX(rest_ns, took_ns);
    return status;
}

/* Nothing lasts beyond the trace's last stamp, which offline may be any that has come. */
static int64_t decidable_before(const struct detector *detector)
{
    return MIN(detector->watermark_ns, detector->timeline.until_ns);
}

static bool stretch_is_due(struct detector *detector)
{
    uint64_t enough = STRETCH_EVENTS + STRETCH_EVENTS_PER_PROCESS * detector->timeline.tracks.count;

    if (decidable_before(detector) <= detector->undecided_ns || detector->watermark_ns == TIME_MAX)
        return false;
    return detector->options.live || detector->options.window_ns ||
           detector->fresh_events >= MAX(enough, 2 * detector->overlap_events);
}

static void sweep_strings(struct detector *detector)
{
    timeline_mark_strings(&detector->timeline);
    if (detector->keyed)
        keyed_mark_strings(detector->keyed);
    strings_sweep(&detector->timeline.slots->strings, &detector->binding->predicate->strings);
}

static void move_on(struct detector *detector)
{
    struct span needed = dispatch_cover(
        &detector->dispatch, (struct span){lowest_floor(detector), detector->undecided_ns, TIME_MAX});

    tally_advance(&detector->tally, needed.from_ns);
    if (needed.floor_ns > detector->forgotten_ns)
        timeline_forget(&detector->timeline, needed.floor_ns);
    detector->forgotten_ns = needed.floor_ns;
    if (strings_are_crowded(&detector->timeline.slots->strings))
        sweep_strings(detector);
}

static int follow_catalog(struct detector *detector, struct error *error)
{
    const struct catalog *catalog = detector->catalog;
    struct binding *binding;

    if (detector->generation == catalog->generation)
        return 0;

    int status = binding_from_catalog(detector->binding->predicate, catalog, &binding, error);

    if (status)
        return status;
    binding_release(detector->binding);
    detector->binding = binding;
    detector->sieve.contested |= detector->undecided_ns > TIME_MIN;
    detector->generation = catalog->generation;
    timeline_follow(&detector->timeline, catalog);
    if (detector->keyed)
        keyed_bind(detector->keyed, binding);
    return 0;
}

int detector_push(struct detector *detector, const struct step_batch *batch, struct error *error)
{
    int status = follow_catalog(detector, error);

    if (status)
        return status;
    timeline_push(&detector->timeline, batch->steps, batch->step_count);
    if (detector->keyed)
        keyed_push(detector->keyed, batch->steps, batch->step_count);
    detector->watermark_ns = MAX(detector->watermark_ns, batch->watermark_ns);
    if (detector->options.live && detector->watermark_ns < TIME_MAX)
        detector->timeline.until_ns = MAX(detector->timeline.until_ns, detector->watermark_ns);
    detector->fresh_events += batch->step_count;
    detector->events += batch->step_count;
    status = dispatch_collect(&detector->dispatch, SIZE_MAX, error);
    if (!status && stretch_is_due(detector))
        status = detector->options.live ? decide_live(detector, error)
                                        : decide(detector, decidable_before(detector) - 1, false, error);
    move_on(detector);
    return status;
}

int detector_finish(struct detector *detector, struct error *error)
{
    /* If the steps were cut short, nothing is known from the watermark on. */
    int64_t watermark_ns = detector->watermark_ns;
    int status = follow_catalog(detector, error);

    if (!status && !detector->finished && watermark_ns > detector->undecided_ns)
        status = decide(detector, watermark_ns - (watermark_ns < TIME_MAX), true, error);
    detector->finished = true;
    if (!status)
        status = dispatch_collect(&detector->dispatch, 0, error);
    if (detector->keyed)
        keyed_finish(detector->keyed);
    tally_finish(&detector->tally);
    return status;
}

struct finding *detector_take_finding(struct detector *detector)
{
    if (!RING_COUNT(detector->tally.complete))
        return NULL;
    return RING_AT(detector->tally.complete, detector->tally.complete.head++);
}

const struct finding *detector_open_finding(const struct detector *detector, size_t number)
{
    if (detector->keyed && detector->options.goal == GOAL_FINDINGS)
        return keyed_open_finding(detector->keyed, number);
    return number ? NULL : detector->tally.open;
}

bool detector_take_doubt(struct detector *detector, struct doubt *doubt)
{
    if (!RING_COUNT(detector->tally.doubts))
        return false;
    *doubt = RING_AT(detector->tally.doubts, detector->tally.doubts.head++);
    return true;
}

void detector_warn(const struct detector *detector, struct warnings *warnings)
{
    const struct predicate *predicate = detector->binding->predicate;

    if (predicate->warning)
        warnings_add(warnings, xstrdup(predicate->warning));
    if (predicate_slot_count(predicate) && binding_is_vacuous(detector->catalog)) {
        warnings_add(
            warnings,
            xstrdup(
                "the trace sets no variable at all, so the predicate's names cannot be checked, and each is "
                "0 throughout"));
        return;
    }
    warnings_add(warnings, binding_warn_of_range(detector->binding, detector->catalog));
    warnings_add(warnings, slots_warn_of_key(detector->timeline.slots));
    warnings_add(warnings, slots_warn_of_string(detector->timeline.slots));
    warnings_add(warnings, slots_warn_of_number(detector->timeline.slots));
}

const struct set_aside *detector_set_aside(const struct detector *detector)
{
    return detector->tally.any_set_aside ? &detector->tally.first_set_aside : NULL;
}

char *detector_describe(const struct detector *detector)
{
    const struct effort *effort = &detector->dispatch.effort;
    uint64_t pruned = detector->events - MIN(detector->events, effort->events);

    return xasprintf("%s; %" PRIu64 " of %" PRIu64 " events pruned; %" PRIu64 " window%s of %" PRIu64
                     " events in all, held in %" PRIu64 " states; %" PRIu64 " call%s to Z3",
                     detector->method, pruned, detector->events, effort->windows,
                     effort->windows == 1 ? "" : "s", effort->events, effort->states, effort->solver_calls,
                     effort->solver_calls == 1 ? "" : "s");
}

void detector_free(struct detector *detector)
{
    if (!detector)
        return;
    dispatch_free(&detector->dispatch);
    keyed_free(detector->keyed);
    tally_free(&detector->tally);
    sieve_free(&detector->sieve);
    timeline_free(&detector->timeline);
    binding_release(detector->binding);
    free(detector);
}
