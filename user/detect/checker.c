#include "detect/checker.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "detect/coverage.h"
#include "detect/judge.h"
#include "detect/relay.h"

#include <sys/param.h>

/* Live: how long a latent finding is held back, in case less skew turns out to be enough. */
#define SETTLING_NS (200 * MILLISECOND)

/* What has been said of a finding that a detector is working on. */
struct progress {
    uint64_t number; /* 0 until it is shown */
    bool stood;
    int64_t shown_skew_ns;
    bool gathered;
    int64_t gathered_skew_ns;
    int64_t noticed_ns; /* on the monotonic clock */
    struct surroundings around;
    struct wide_hash key;
};

struct tracker {
    struct detector *detector;
    ARRAY(struct progress) progress; /* one for each key at most */
    struct map positions;
    size_t next_open; /* since the last push */
};

struct checker {
    const struct catalog *catalog;
    struct detector_options options;
    bool first_only;
    struct tracker *trackers;
    struct property_summary *properties;
    size_t count;
    struct history history;
    struct judge judge;
    struct coverage coverage;
    struct warnings warnings;
    bool any_send;
    uint64_t shown;

    struct finding *taken;
    size_t taken_property;
    struct caveat_list caveats;
    struct result result;
    struct summary summary;
};

int checker_new(const struct catalog *catalog, const struct property *properties, size_t property_count,
                const struct detector_options *options, bool first_only, struct checker **checker,
                struct error *error)
{
    struct checker *made = NEW(struct checker);

    *made = (struct checker){
        .catalog = catalog,
        .options = *options,
        .first_only = first_only,
        .coverage.shared_span = options->shared_span,
        .trackers = NEW_ARRAY(struct tracker, property_count),
        .properties = NEW_ARRAY(struct property_summary, property_count),
    };
    if (options->goal == GOAL_MARGIN)
        made->options.epsilon_ns = TIME_MAX;
    for (; made->count < property_count; made->count++) {
        const struct property *property = &properties[made->count];
        int status =
            detector_new(catalog, property->predicate, options, &made->trackers[made->count].detector, error);

        if (status < 0) {
            if (property->name)
                error_prefix(error, "%s: ", property->name);
            checker_free(made);
            return status;
        }
        made->properties[made->count].property = property;
    }
    *checker = made;
    return 0;
}

void checker_add_doubt(struct checker *checker, const struct doubt *doubt)
{
    judge_add(&checker->judge, doubt);
}

static void take_solver_doubts(struct checker *checker, size_t property)
{
    for (struct doubt doubt; detector_take_doubt(checker->trackers[property].detector, &doubt);)
        judge_add(&checker->judge, &doubt);
}

int checker_push(struct checker *checker, const struct step_batch *batch, struct error *error)
{
    for (size_t i = 0; i < batch->doubt_count; i++)
        judge_add(&checker->judge, &batch->doubts[i]);
    for (const struct step *step = batch->steps; step != batch->steps + batch->step_count; step++) {
        checker->any_send |= (step->event->flags & EVENT_SEND) != 0;
        if (step->event->flags & EVENT_START && step->index > 1)
            judge_resume(&checker->judge, step->event->process, step->stamp.l);
    }
    coverage_push(&checker->coverage, checker->catalog, batch);
    history_push(&checker->history, checker->catalog, batch);
    for (size_t i = 0; i < checker->count; i++) {
        int status = detector_push(checker->trackers[i].detector, batch, error);

        if (status < 0)
            return status;
        take_solver_doubts(checker, i);
        checker->trackers[i].next_open = 0;
    }
    return 0;
}

static void doubt_the_span(struct checker *checker)
{
    const struct detector_options *options = &checker->options;
    int64_t tolerance_ns = options->goal == GOAL_MARGIN ? CREDIBLE_SKEW_NS : options->epsilon_ns;
    struct doubt doubt;

    if (coverage_doubt_span(&checker->coverage, checker->catalog, tolerance_ns, &doubt))
        judge_add(&checker->judge, &doubt);
}

static void doubt_strictly(struct checker *checker, const char *text)
{
    struct doubt doubt = doubt_make(DOUBT_STRICT, ID_NONE, TIME_MIN, TIME_MAX, "--strict: %s", text);

    judge_add(&checker->judge, &doubt);
}

static void be_strict(struct checker *checker)
{
    const struct coverage_report *report = coverage_report(&checker->coverage, checker->catalog);

    ARRAY_FOR_EACH (text, checker->warnings.texts)
        doubt_strictly(checker, *text);
    ARRAY_FOR_EACH (notice, checker->catalog->notices)
        if (notice->kind == NOTICE_CHILD_LEFT)
            doubt_strictly(checker, notice->text);
    if (report->any_shared && report->shared_ns < report->whole_ns - report->shared_ns)
        doubt_strictly(checker, "the processes share less than half of the run");
}

int checker_finish(struct checker *checker, struct error *error)
{
    for (size_t i = 0; i < checker->count; i++) {
        int status = detector_finish(checker->trackers[i].detector, error);

        if (status < 0)
            return status;
        take_solver_doubts(checker, i);
    }
    doubt_the_span(checker);
    coverage_warn(&checker->coverage, checker->catalog, checker->properties, checker->count,
                  &checker->warnings);
    if (checker->options.strict)
        be_strict(checker);
    for (size_t i = 0; i < checker->count; i++)
        detector_warn(checker->trackers[i].detector, &checker->warnings);
    return 0;
}

bool checker_done(const struct checker *checker)
{
    return checker->summary.stopped_early;
}

/* A long finding outlasts the history, so its surroundings are also gathered as soon as it has a snapshot. */
static void gather(struct checker *checker, struct progress *progress, const struct finding *finding,
                   bool refresh)
{
    if (progress->gathered && progress->gathered_skew_ns == finding->skew_ns &&
        !(refresh && history_reaches(&checker->history, finding)))
        return;
    history_gather(&checker->history, finding, &progress->around);
    if (!progress->gathered && checker->options.live)
        progress->noticed_ns = time_now(CLOCK_MONOTONIC);
    progress->gathered = true;
    progress->gathered_skew_ns = finding->skew_ns;
}

static bool is_news(const struct checker *checker, const struct progress *progress,
                    const struct finding *finding, bool stands, bool complete)
{
    bool at_its_best = complete || (stands && !finding->skew_ns);

    if (!progress->number)
        return at_its_best ||
               (checker->options.live && time_now(CLOCK_MONOTONIC) - progress->noticed_ns >= SETTLING_NS);
    return stands && (!progress->stood || (at_its_best && finding->skew_ns < progress->shown_skew_ns));
}

static void count(struct property_summary *property, const struct progress *progress, uint64_t by)
{
    property->violations += progress->stood ? by : 0;
    property->observed += progress->stood && !progress->shown_skew_ns ? by : 0;
    property->suspects += progress->stood ? 0 : by;
}

static struct progress *progress_of(struct tracker *tracker, const struct finding *finding)
{
    struct wide_hash key =
        finding->key ? hash_bytes_widely(finding->key, strlen(finding->key)) : (struct wide_hash){0};
    uint64_t position = map_get(&tracker->positions, key.high, key.low);

    if (position < tracker->progress.count)
        return &tracker->progress.items[position];
    map_put(&tracker->positions, key.high, key.low, tracker->progress.count);
    ARRAY_PUSH(tracker->progress, (struct progress){.key = key});
    return &ARRAY_LAST(tracker->progress);
}

static const struct result *consider(struct checker *checker, size_t property, const struct finding *finding,
                                     bool complete)
{
    struct progress *progress = progress_of(&checker->trackers[property], finding);
    bool early = checker->options.goal == GOAL_FINDINGS && (checker->options.live || checker->first_only);

    gather(checker, progress, finding, false);
    if (!complete && !early)
        return NULL;

    struct scene scene = {
        .catalog = checker->catalog,
        .finding = finding,
        .around = &progress->around,
        .skew_max_ns =
            MIN(checker->options.goal == GOAL_MARGIN ? finding->skew_ns : checker->options.epsilon_ns,
                CREDIBLE_SKEW_NS),
        .any_send = checker->any_send,
    };
    const struct doubt *doubt = judge_weigh(&checker->judge, &scene);
    bool revised = progress->stood;

    if (!is_news(checker, progress, finding, !doubt, complete))
        return NULL;
    gather(checker, progress, finding, true);
    judge_caveats(&checker->judge, &scene, &checker->caveats);
    if (progress->number)
        count(&checker->properties[property], progress, UINT64_MAX); /* adding it takes one away */
    else
        progress->number = ++checker->shown;
    progress->stood = !doubt;
    progress->shown_skew_ns = finding->skew_ns;
    count(&checker->properties[property], progress, 1);
    checker->summary.stopped_early = checker->first_only && !doubt;
    checker->result = (struct result){
        .property = checker->properties[property].property,
        .finding = finding,
        .number = progress->number,
        .revised = revised,
        .doubt = doubt,
        .caveats = checker->caveats.all.items,
        .caveat_count = checker->caveats.all.count,
        .exchanges = progress->around.exchanges.items,
        .exchange_count = progress->around.exchanges.count,
        .changes = progress->around.changes.items,
        .change_count = progress->around.changes.count,
    };
    return &checker->result;
}

static void drop_taken(struct checker *checker)
{
    if (!checker->taken)
        return;

    struct tracker *tracker = &checker->trackers[checker->taken_property];
    struct progress *progress = progress_of(tracker, checker->taken), done = *progress;

    *progress = tracker->progress.items[--tracker->progress.count];
    map_put(&tracker->positions, progress->key.high, progress->key.low,
            (uint64_t)(progress - tracker->progress.items));
    map_remove(&tracker->positions, done.key.high, done.key.low);
    surroundings_free(&done.around);
    finding_free(checker->taken);
    checker->taken = NULL;
}

const struct result *checker_next_result(struct checker *checker)
{
    const struct result *result = NULL;

    for (size_t i = 0; i < checker->count && !result && !checker_done(checker); i++) {
        struct tracker *tracker = &checker->trackers[i];

        while (!result && (drop_taken(checker), checker->taken = detector_take_finding(tracker->detector))) {
            checker->taken_property = i;
            result = consider(checker, i, checker->taken, true);
        }
        for (const struct finding *open;
             !result && (open = detector_open_finding(tracker->detector, tracker->next_open));
             tracker->next_open++)
            result = consider(checker, i, open, false);
    }
    return result;
}

static enum verdict verdict_of(const struct checker *checker, uint64_t violations)
{
    if (violations)
        return VERDICT_VIOLATION;
    return checker->judge.doubts.count || checker_done(checker) ? VERDICT_INCONCLUSIVE : VERDICT_CLEAN;
}

const struct summary *checker_summary(struct checker *checker, struct order *order)
{
    struct summary *summary = &checker->summary;
    const struct order_totals *totals = order_totals(order);

    judge_list(&checker->judge, checker->options.epsilon_ns, totals->least_epsilon_ns);
    *summary = (struct summary){
        .epsilon_ns = checker->options.epsilon_ns,
        .clock = order_clock(order),
        .stopped_early = summary->stopped_early,
        .shared_span = checker->options.shared_span,
        .totals = totals,
        .coverage = coverage_report(&checker->coverage, checker->catalog),
        .warnings = checker->warnings.texts.items,
        .warning_count = checker->warnings.texts.count,
        .properties = checker->properties,
        .property_count = checker->count,
        .doubts = checker->judge.listed.items,
        .doubt_count = checker->judge.listed.count,
    };
    for (size_t i = 0; i < checker->count; i++) {
        struct property_summary *property = &checker->properties[i];

        property->verdict = verdict_of(checker, property->violations);
        property->set_aside = detector_set_aside(checker->trackers[i].detector);
        summary->violations += property->violations;
        summary->observed += property->observed;
        summary->suspects += property->suspects;
    }
    summary->verdict = verdict_of(checker, summary->violations);
    return summary;
}

const struct detector *checker_detector(const struct checker *checker, size_t property)
{
    return checker->trackers[property].detector;
}

void checker_free(struct checker *checker)
{
    if (!checker)
        return;
    drop_taken(checker);
    for (struct tracker *tracker = checker->trackers; tracker != checker->trackers + checker->count;
         tracker++) {
        detector_free(tracker->detector);
        ARRAY_FOR_EACH (progress, tracker->progress)
            surroundings_free(&progress->around);
        ARRAY_FREE(tracker->progress);
        map_free(&tracker->positions);
    }
    history_free(&checker->history);
    judge_free(&checker->judge);
    coverage_free(&checker->coverage);
    warnings_free(&checker->warnings);
    ARRAY_FREE(checker->caveats.all);
    free(checker->trackers);
    free(checker->properties);
    free(checker);
}
