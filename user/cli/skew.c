#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/pass.h"
#include "cli/say.h"
#include "report/skew_survey.h"

enum {
    WARNINGS_MAX = 5
};

struct surveying {
    struct pass pass;
    struct skew *skew;
    size_t doubt_count;
};

static int push(struct pass *pass, const struct step_batch *batch, struct error *error)
{
    struct surveying *surveying = CONTAINER_OF(pass, struct surveying, pass);

    (void)error;
    skew_push(surveying->skew, batch);
    for (size_t i = 0; i < batch->doubt_count; i++)
        if (surveying->doubt_count++ < WARNINGS_MAX)
            say("warning: %s", batch->doubts[i].text);
    return 0;
}

static int survey(const struct catalog *catalog, struct input *input, enum format format, struct error *error)
{
    struct surveying surveying = {
        .pass = {.catalog = catalog,
                 .input = input,
                 .clock = TRACE_CLOCK_DEFAULT,
                 .epsilon_ns = TIME_MAX,
                 .push = push},
        .skew = skew_new(catalog),
    };
    int status = pass_run(&surveying.pass, error);

    if (surveying.doubt_count > WARNINGS_MAX)
        say("warning: and %zu more", surveying.doubt_count - WARNINGS_MAX);
    if (!status) {
        struct printer printer = printer_for(stdout, catalog, format);
        struct skew_survey result = skew_finish(surveying.skew);

        skew_survey_print(&printer, &result);
    }
    skew_free(surveying.skew);
    return status ? status : EXIT_CLEAN;
}

static int run_skew(const struct args *args, struct error *error)
{
    struct catalog catalog = {0};
    struct input *input = NULL;
    int status = check_open_traces(args, &catalog, &input, error);

    if (!status) {
        status = survey(&catalog, input, (enum format)args_choice(args, "format", FORMAT_TEXT), error);
        input_free(input);
    }
    catalog_free(&catalog);
    return status;
}

const struct command skew_command = {
    .name = "skew",
    .summary = "Bound the hosts' clock offsets and drift by the messages between them",
    .usage = "skew TRACE... [OPTION]...",
    .examples = "# How far apart were these hosts' clocks? Recording with --wire narrows the answer.\n"
                "hlctrace skew a.hlct b.hlct c.hlct\n",
    .tables = {format_options},
    .run = run_skew,
};
