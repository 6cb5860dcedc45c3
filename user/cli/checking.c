#include "cli/checking.h"

#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "cli/status.h"
#include "cli/traces.h"
#include "detect/coverage.h"
#include "detect/judge.h"
#include "order/clock_bounds.h"
#include "report/json_results.h"
#include "report/wording.h"

enum {
    PEERS_SAID = 6,
};

struct run {
    struct check_job *job;
    struct checker *checker;  /* NULL if there is no predicate */
    struct judge judge;       /* then the doubts are kept here */
    struct coverage coverage; /* and this too */
    struct printer printer;
    struct status_line status;
    int64_t watermark_ns;
};

int check_open_traces(const struct args *args, struct catalog *catalog, struct input **input,
                      struct error *error)
{
    if (!args->operands.count)
        return error_set(error, EINVAL, "name a trace to read, or - for standard input");
    return traces_open(args, catalog, input, error);
}

struct order *check_order_for(const struct catalog *catalog, struct input *input, enum trace_clock clock,
                              int64_t epsilon_ns)
{
    struct order *order =
        order_new(catalog, &(struct order_options){.clock = clock, .epsilon_ns = epsilon_ns});

    for (size_t i = 0; i < input_source_count(input); i++)
        order_add_source(order, input_source(input, i));
    return order;
}

void check_warn_of_cycles(struct order *order)
{
    const struct order_totals *totals = order_totals(order);

    if (totals->cycles)
        say("warning: left out %s that closed a cycle, which can only raise a false alarm; in the first, %s",
            wording_count(totals->cycles, "message").text, totals->first_cycle);
}

static int flush_output(struct error *error)
{
    return fflush(stdout) || ferror(stdout) ? error_errno(error, "cannot write to standard output") : 0;
}

/* A margin has no result before the end. */
static int print_findings(struct run *run, struct error *error)
{
    for (const struct result *result; (result = checker_next_result(run->checker));) {
        status_clear(&run->status);
        printer_result(&run->printer, result);
    }
    return flush_output(error);
}

/* A live run chose its epsilon from the first clock bounds, and later ones may be worse. */
static void watch_clock_bounds(struct run *run, const struct step_batch *batch)
{
    int64_t epsilon_ns = run->job->settings->detector.epsilon_ns;
    struct clock_bound bound;
    struct error why;

    if (!clock_bound_of(run->job->catalog, &bound, &why)) {
        if (bound.epsilon_ns <= epsilon_ns)
            return;
        error_format(&why, "the hosts' clock bounds grew to %s, past the %s that --epsilon auto chose",
                     duration_text(bound.epsilon_ns).text, duration_text(epsilon_ns).text);
    }

    /* Too small an epsilon can only hide violations, so this rules out "clean" and covers no finding. */
    struct doubt doubt =
        doubt_make(DOUBT_CLOCK_BOUND, ID_NONE, run->watermark_ns, batch->watermark_ns, "%s", why.text);

    checker_add_doubt(run->checker, &doubt);
}

static int show_events(struct run *run, const struct step_batch *batch, struct error *error)
{
    for (size_t i = 0; i < batch->doubt_count; i++) {
        say("warning: %s", batch->doubts[i].text);
        judge_add(&run->judge, &batch->doubts[i]);
    }
    coverage_push(&run->coverage, run->job->catalog, batch);
    if (!run->job->print_events || !batch->step_count)
        return 0;
    status_clear(&run->status);
    for (size_t i = 0; i < batch->step_count; i++)
        printer_step(&run->printer, &batch->steps[i]);
    return flush_output(error);
}

static int consume(struct run *run, const struct step_batch *batch, struct error *error)
{
    const struct check_settings *settings = run->job->settings;

    if (!run->checker)
        return show_events(run, batch, error);
    if (settings->epsilon_auto && !run->job->input)
        watch_clock_bounds(run, batch);

    int status = checker_push(run->checker, batch, error);

    return status < 0 ? status : print_findings(run, error);
}

static void draw_status(struct run *run)
{
    const struct check_job *job = run->job;

    if (job->input)
        status_draw_progress(&run->status, input_progress(job->input), order_totals(job->order)->events);
    else
        status_draw_live(&run->status, order_totals(job->order), run->watermark_ns);
}

/* Returns why it stopped, which is TEND_GO_ON at the end, or a negative errno. */
static int read_all(struct run *run, struct error *error)
{
    struct check_job *job = run->job;

    while (!run->checker || !checker_done(run->checker)) {
        struct step_batch batch = {.watermark_ns = run->watermark_ns};
        int status = job->tend ? job->tend(job, error) : 0;

        if (status)
            return status;
        status = order_read(job->order, &batch, error);
        if (job->settings->notices_said < job->catalog->notices.count) {
            status_clear(&run->status);
            check_settings_say_notices(job->settings, job->catalog);
        }
        if (status < 0 || status == SOURCE_END)
            return status;
        if (status == SOURCE_WAIT)
            order_wait(job->order);
        /* Also with nothing new, since a solver may have answered meanwhile. */
        status = consume(run, &batch, error);
        if (status < 0)
            return status;
        run->watermark_ns = batch.watermark_ns;
        if (status_due(&run->status))
            draw_status(run);
    }
    return 0;
}

static int print_margins(struct run *run)
{
    const struct check_settings *settings = run->job->settings;
    const struct result *result = checker_next_result(run->checker);
    bool certain = true;

    ARRAY_FOR_EACH (property, settings->properties) {
        const struct result *own = result && result->property == property ? result : NULL;
        const struct summary *summary = checker_summary(run->checker, run->job->order);

        printer_margin(&run->printer, property, own, summary);
        certain &= wording_margin_is_certain(own, summary);
        if (own)
            result = checker_next_result(run->checker);
    }
    return certain ? EXIT_CLEAN : EXIT_INCONCLUSIVE;
}

static int conclude(struct run *run, enum tending how, struct error *error)
{
    const struct check_settings *settings = run->job->settings;

    if (how == TEND_ENOUGH)
        say("checked up to %s", instant_text(run->watermark_ns).text);
    if (how == TEND_INTERRUPT) {
        struct doubt doubt = doubt_make(DOUBT_INTERRUPTED, ID_NONE, run->watermark_ns, TIME_MAX,
                                        "the check was stopped before its input ended");

        checker_add_doubt(run->checker, &doubt);
    }
    if (!checker_done(run->checker) && checker_finish(run->checker, error) < 0)
        return -EIO;
    status_clear(&run->status);
    check_warn_of_cycles(run->job->order);
    check_say_warnings(checker_summary(run->checker, run->job->order));
    for (size_t i = 0; i < settings->properties.count && settings->verbose; i++) {
        char *method = detector_describe(checker_detector(run->checker, i));

        say("%s: %s", predicate_text(settings->properties.items[i].predicate), method);
        free(method);
    }
    if (settings->detector.goal == GOAL_MARGIN)
        return print_margins(run);
    if (print_findings(run, error) < 0)
        return -EIO;

    const struct summary *summary = checker_summary(run->checker, run->job->order);

    printer_summary(&run->printer, summary);
    return check_exit_status(summary->verdict);
}

void check_say_warnings(const struct summary *summary)
{
    for (size_t i = 0; i < summary->warning_count; i++)
        say("warning: %s", summary->warnings[i]);
}

int check_exit_status(enum verdict verdict)
{
    return verdict == VERDICT_CLEAN       ? EXIT_CLEAN
           : verdict == VERDICT_VIOLATION ? EXIT_VIOLATION
                                          : EXIT_INCONCLUSIVE;
}

static int say_totals(struct run *run)
{
    const struct check_job *job = run->job;
    const struct order_totals *totals = order_totals(job->order);
    const struct coverage_report *coverage = coverage_report(&run->coverage, job->catalog);

    say("%s, %s, %llu unmatched, %llu lost", wording_count(totals->events, "event").text,
        wording_count(totals->messages, "message").text, (unsigned long long)totals->unmatched,
        (unsigned long long)totals->lost);
    if (coverage->spec_count) {
        char *hits = wording_hits(coverage);

        say("probe hits: %s", hits);
        free(hits);
    }
    for (size_t i = 0; i < totals->peer_count && i < PEERS_SAID; i++)
        say("untraced peer of %s: %s", catalog_process_name(job->catalog, totals->peers[i].process),
            totals->peers[i].name);
    if (totals->peer_count > PEERS_SAID)
        say("and %s", wording_count(totals->peer_count - PEERS_SAID, "more untraced peer").text);
    judge_list(&run->judge, job->settings->detector.epsilon_ns, totals->least_epsilon_ns);
    if (job->settings->format == FORMAT_JSON && !job->print_events)
        json_totals(&run->printer, &(struct summary){
                                       .clock = order_clock(job->order),
                                       .totals = totals,
                                       .coverage = coverage,
                                       .doubts = run->judge.listed.items,
                                       .doubt_count = run->judge.listed.count,
                                   });
    return EXIT_CLEAN;
}

int check_run(struct check_job *job, struct error *error)
{
    const struct check_settings *settings = job->settings;
    struct run run = {
        .job = job,
        .printer = printer_for(stdout, job->catalog, settings->format),
        .status = status_start(),
        .watermark_ns = TIME_MIN,
    };
    int status = 0;

    if (settings->properties.count)
        status = checker_new(job->catalog, settings->properties.items, settings->properties.count,
                             &settings->detector, settings->first_only, &run.checker, error);
    if (status >= 0)
        status = read_all(&run, error);
    if (status >= 0)
        status = run.checker ? conclude(&run, (enum tending)status, error) : say_totals(&run);
    status_clear(&run.status);
    checker_free(run.checker);
    judge_free(&run.judge);
    coverage_free(&run.coverage);
    return status;
}

int check_run_traces(const struct args *args, enum detector_goal goal, struct error *error)
{
    struct check_settings settings;
    struct catalog catalog = {0};
    struct input *input = NULL;
    int status = check_settings_read(args, &settings, error);

    settings.detector.goal = goal;
    if (!status)
        status = check_settings_require(&settings, error);
    if (!status)
        status = check_open_traces(args, &catalog, &input, error);
    if (!status)
        status = check_settings_resolve(&settings, &catalog, error);
    if (!status) {
        struct order *order = check_order_for(&catalog, input, settings.clock, settings.detector.epsilon_ns);

        status = check_run(&(struct check_job){&settings, &catalog, order, input, false, NULL}, error);
        order_free(order);
    }
    if (input)
        input_free(input);
    check_settings_free(&settings);
    catalog_free(&catalog);
    return status;
}

int check_run_live(struct check_settings *settings, const struct catalog *catalog, struct source *source,
                   bool print_events, struct error *error)
{
    struct order_options options = {
        .clock = settings->clock, .epsilon_ns = settings->detector.epsilon_ns, .live = true};
    struct order *order = order_new(catalog, &options);

    order_add_source(order, source);

    int status = check_run(&(struct check_job){settings, catalog, order, NULL, print_events, NULL}, error);

    order_free(order);
    return status;
}
