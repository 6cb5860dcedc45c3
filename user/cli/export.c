#include "report/export/export.h"
#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/pass.h"
#include "cli/say.h"
#include "detect/formula.h"
#include "report/destination.h"

enum export_format {
    EXPORT_PERFETTO,
    EXPORT_SHIVIZ,
    EXPORT_SMT2,
    EXPORT_UNSAID,
};

enum {
    WARNINGS_MAX = 5
};

struct exporting {
    struct pass pass;
    struct destination destination;
    struct exporter *exporter;
    struct formula *formula;
    int64_t first_ns;
    size_t doubt_count;
};

/* No format has a place for doubts. */
static int survey(struct pass *pass, const struct step_batch *batch, struct error *error)
{
    struct exporting *exporting = CONTAINER_OF(pass, struct exporting, pass);

    (void)error;
    for (size_t i = 0; i < batch->doubt_count; i++)
        if (exporting->doubt_count++ < WARNINGS_MAX)
            say("warning: %s", batch->doubts[i].text);
    for (size_t i = 0; i < batch->step_count; i++)
        if (batch->steps[i].stamp.l < exporting->first_ns)
            exporting->first_ns = batch->steps[i].stamp.l;
    if (exporting->formula)
        formula_push(exporting->formula, batch);
    return 0;
}

static int push_to_exporter(struct pass *pass, const struct step_batch *batch, struct error *error)
{
    struct exporting *exporting = CONTAINER_OF(pass, struct exporting, pass);

    for (size_t i = 0; i < batch->step_count; i++)
        exporting->exporter->push(exporting->exporter, &batch->steps[i]);
    return destination_status(&exporting->destination, error);
}

static int write_steps(struct exporting *exporting, enum export_format format, struct error *error)
{
    const struct catalog *catalog = exporting->pass.catalog;
    FILE *out = exporting->destination.out;

    exporting->exporter = format == EXPORT_PERFETTO ? perfetto_open(catalog, exporting->first_ns, out)
                                                    : shiviz_open(catalog, out);
    exporting->pass.push = push_to_exporter;

    int status = pass_run(&exporting->pass, error);

    exporting->exporter->close(exporting->exporter);
    return status;
}

/* The survey finds what is wrong with the traces before a file is replaced. */
static int export(struct exporting *exporting, enum export_format format, struct error *error)
{
    exporting->pass.push = survey;

    int status = pass_run(&exporting->pass, error);

    if (exporting->doubt_count > WARNINGS_MAX)
        say("warning: and %zu more", exporting->doubt_count - WARNINGS_MAX);
    if (!status)
        status = destination_open(&exporting->destination, error);
    if (!status)
        status = exporting->formula ? formula_write(exporting->formula, exporting->destination.out, error)
                                    : write_steps(exporting, format, error);
    return destination_close(&exporting->destination, status, error);
}

static int check_wishes(enum export_format format, const struct check_settings *settings, struct error *error)
{
    if (format == EXPORT_UNSAID)
        return error_set(error, EINVAL, "choose a format with --format perfetto, shiviz or smt2");
    if (format != EXPORT_SMT2 && (settings->properties.count || settings->epsilon_given))
        say("warning: only --format smt2 shows -e and --epsilon; 'hlctrace report' draws findings");
    if (format != EXPORT_SMT2)
        return 0;
    if (settings->properties.count > 1)
        return error_set(error, EINVAL,
                         "a formula holds one predicate; export each by itself, or join them with ||");
    return check_settings_require(settings, error);
}

static int run_export(const struct args *args, struct error *error)
{
    enum export_format format = args_choice(args, "format", EXPORT_UNSAID);
    struct catalog catalog = {0};
    struct exporting exporting = {
        .pass.catalog = &catalog,
        .destination = {args_value(args, "output"), .force = args_flag(args, "force")},
        .first_ns = TIME_MAX,
    };
    struct check_settings settings;
    int status = check_settings_read(args, &settings, error);

    if (!status)
        status = check_wishes(format, &settings, error);
    if (!status)
        status = destination_check(&exporting.destination, args->operands.items, args->operands.count, error);
    if (!status)
        status = check_open_traces(args, &catalog, &exporting.pass.input, error);
    if (!status)
        status = check_settings_resolve(&settings, &catalog, error);
    if (!status && format == EXPORT_SMT2)
        status = formula_new(&catalog, settings.properties.items[0].predicate, settings.detector.epsilon_ns,
                             settings.detector.shared_span, &exporting.formula, error);
    exporting.pass.clock = settings.clock;
    exporting.pass.epsilon_ns = settings.detector.epsilon_ns;
    if (!status)
        status = export(&exporting, format, error);
    formula_free(exporting.formula);
    if (exporting.pass.input)
        input_free(exporting.pass.input);
    check_settings_free(&settings);
    catalog_free(&catalog);
    return status;
}

static const struct option_spec export_options[] = {
    {"format", 0, "perfetto|shiviz|smt2", "what to write"},
    {"output", 'o', "FILE", "where to write it (default: standard output)"},
    {"force", 0, NULL, "replace the file if it exists"},
    {"clock", 0, "physical|hlc", "the stamps to use (default: physical, where events have t)"},
    {"predicate", 'e', "PREDICATE", "for smt2: the bad state"},
    {"epsilon", 0, "D|auto|inf", "for smt2: the most that two clocks differ"},
    {"span", 0, "whole|shared", "for smt2: as in check (default: whole)"},
    {0},
};

const struct command export_command = {
    .name = "export",
    .summary = "Write traces for Perfetto or ShiViz, or the formula for an SMT solver",
    .usage = "export TRACE... --format perfetto|shiviz|smt2 [-o FILE] [OPTION]...",
    .examples = "# Values as counters and messages as arrows, to open in Perfetto\n"
                "hlctrace export run.hlct --format perfetto -o run.json\n"
                "# A log with vector clocks, to open in ShiViz\n"
                "hlctrace export run.hlct --format shiviz -o run.log\n"
                "# A second opinion: sat is a violation\n"
                "hlctrace export run.hlct --format smt2 -e 'count(leader) >= 2' --epsilon 10ms | z3 -in\n",
    .tables = {export_options},
    .run = run_export,
};
