#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/pass.h"
#include "cli/say.h"
#include "report/destination.h"
#include "report/page/page.h"

struct reporting {
    struct pass pass;
    struct page *page;
    struct checker *checker;
    enum detector_goal goal;
    bool warned;
};

static void take_results(struct reporting *reporting)
{
    for (const struct result *result; (result = checker_next_result(reporting->checker));)
        (reporting->goal == GOAL_MARGIN ? page_add_margin : page_add_finding)(reporting->page, result);
}

static int push_to_checker(struct pass *pass, const struct step_batch *batch, struct error *error)
{
    struct reporting *reporting = CONTAINER_OF(pass, struct reporting, pass);
    int status = checker_push(reporting->checker, batch, error);

    if (status >= 0)
        take_results(reporting);
    return status;
}

static int end_check(struct pass *pass, struct order *order, struct error *error)
{
    struct reporting *reporting = CONTAINER_OF(pass, struct reporting, pass);
    int status = checker_finish(reporting->checker, error);

    if (status < 0)
        return status;
    take_results(reporting);

    const struct summary *summary = checker_summary(reporting->checker, order);

    if (!reporting->warned)
        check_say_warnings(summary);
    reporting->warned = true;
    (reporting->goal == GOAL_MARGIN ? page_end_margins : page_end_findings)(reporting->page, summary);
    return 0;
}

static int check(struct reporting *reporting, const struct property *properties, size_t count,
                 const struct detector_options *options, struct error *error)
{
    int status =
        checker_new(reporting->pass.catalog, properties, count, options, false, &reporting->checker, error);

    if (status < 0)
        return status;
    reporting->goal = options->goal;
    reporting->pass.epsilon_ns = options->epsilon_ns;
    reporting->pass.push = push_to_checker;
    reporting->pass.end = end_check;
    status = pass_run(&reporting->pass, error);
    checker_free(reporting->checker);
    return status;
}

static int find_margins(struct reporting *reporting, const struct check_settings *settings,
                        struct error *error)
{
    struct detector_options options = settings->detector;
    ARRAY(struct property) open = {0};

    options.goal = GOAL_MARGIN;
    options.epsilon_ns = TIME_MAX;
    for (size_t i = 0; i < settings->properties.count; i++)
        if (page_needs_margin(reporting->page, i))
            ARRAY_PUSH(open, settings->properties.items[i]);

    int status = open.count ? check(reporting, open.items, open.count, &options, error) : 0;

    ARRAY_FREE(open);
    return status;
}

static int push_to_page(struct pass *pass, const struct step_batch *batch, struct error *error)
{
    (void)error;
    page_push(CONTAINER_OF(pass, struct reporting, pass)->page, batch);
    return 0;
}

static int gather(struct reporting *reporting, const struct check_settings *settings, struct error *error)
{
    int status = 0;

    if (settings->epsilon_given)
        status = check(reporting, settings->properties.items, settings->properties.count, &settings->detector,
                       error);
    if (status >= 0)
        status = find_margins(reporting, settings, error);
    if (status < 0 || !page_begin_surroundings(reporting->page))
        return status;
    reporting->pass.push = push_to_page;
    reporting->pass.end = NULL;
    return pass_run(&reporting->pass, error);
}

static int write_page(const struct args *args, const struct check_settings *settings, struct pass pass,
                      struct destination *destination, struct error *error)
{
    struct page *page = page_new(pass.catalog, settings->properties.items, settings->properties.count);
    int status = gather(&(struct reporting){.pass = pass, .page = page}, settings, error);

    if (status >= 0)
        status = destination_open(destination, error);
    if (status >= 0)
        page_write(page, args->operands.items, args->operands.count, destination->out);
    status = destination_close(destination, status, error);
    if (status >= 0 && destination_is_file(destination))
        say("wrote %s: %s: %s", destination->path, page_headline(page), page_grounds(page));
    if (status >= 0)
        status = check_exit_status(page_verdict(page));
    page_free(page);
    return status;
}

static int run_report(const struct args *args, struct error *error)
{
    struct destination destination = {args_value(args, "output"), .force = args_flag(args, "force")};
    struct check_settings settings;
    struct catalog catalog = {0};
    struct input *input = NULL;
    int status = check_settings_read(args, &settings, error);

    settings.detector.goal = settings.epsilon_given ? GOAL_FINDINGS : GOAL_MARGIN;
    if (!status)
        status = check_settings_require(&settings, error);
    if (!status && !destination.path)
        status = error_set(error, EINVAL, "name the page to write with -o, such as -o report.html");
    if (!status)
        status = destination_check(&destination, args->operands.items, args->operands.count, error);
    if (!status)
        status = check_open_traces(args, &catalog, &input, error);
    if (!status)
        status = check_settings_resolve(&settings, &catalog, error);
    check_settings_say_notices(&settings, &catalog);
    if (!status)
        status = write_page(args, &settings, (struct pass){&catalog, input, .clock = settings.clock},
                            &destination, error);
    if (input)
        input_free(input);
    check_settings_free(&settings);
    catalog_free(&catalog);
    return status;
}

static const struct option_spec report_options[] = {
    {"output", 'o', "FILE", "the page to write, or - for standard output"},
    {"force", 0, NULL, "replace the file if it exists"},
    {0},
};

const struct command report_command = {
    .name = "report",
    .summary = "Write the verdict, the margin and a diagram of each finding as one HTML page",
    .usage = "report TRACE... -e PREDICATE [--epsilon D|auto|inf] -o FILE.html [OPTION]...",
    .examples = "# Every finding at 10 ms or, if there is none, the closest call\n"
                "hlctrace report run.hlct -e 'count(leader) >= 2' --epsilon 10ms -o run.html\n"
                "# Without an epsilon: the margin and its snapshot\n"
                "hlctrace report a.hlct b.hlct -e 'count(leader) >= 2' -o margin.html\n",
    .tables = {report_options, epsilon_options, predicate_options},
    .run = run_report,
};
