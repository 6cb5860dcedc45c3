#include "base/nanos.h"
#include "cli/checking.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "report/skew_survey.h"

enum {
    WARNINGS_MAX = 5
};

static int survey(const struct catalog *catalog, struct input *input, enum format format, struct error *error)
{
    struct order *order = check_order_for(catalog, input, TRACE_CLOCK_DEFAULT, TIME_MAX);
    struct printer printer = printer_for(stdout, catalog, format);
    struct skew *skew = skew_new(catalog);
    struct step_batch batch;
    size_t warnings = 0;
    int status;

    while ((status = order_read(order, &batch, error)) == SOURCE_BATCH) {
        skew_push(skew, &batch);
        for (size_t i = 0; i < batch.doubt_count && warnings++ < WARNINGS_MAX; i++)
            say("warning: %s", batch.doubts[i].text);
    }
    if (status >= 0) {
        struct skew_survey result = skew_finish(skew);

        skew_survey_print(&printer, &result);
    }
    skew_free(skew);
    order_free(order);
    return status < 0 ? status : EXIT_CLEAN;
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
