#include "sim/sim.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/dump.h"
#include "cli/say.h"
#include "trace/writer.h"

#include <inttypes.h>

/* "0.01" or, for a chance, "1%". */
static int read_real(const struct args *args, const char *name, bool chance, double *value,
                     struct error *error)
{
    const char *text = args_value(args, name);
    char *end;

    if (!text)
        return 0;
    *value = strtod(text, &end);

    bool percent = chance && *end == '%';

    *value /= percent ? 100 : 1;
    if (end != text && !end[percent] && *value >= 0 && (!chance || *value <= 1))
        return 0;
    return error_set(error, EINVAL, "--%s is '%s'; it must be %s", name, text,
                     chance ? "a chance from 0 to 1, or from 0% to 100%" : "a number from 0 up");
}

static const struct workload *find_workload(const struct args *args, struct error *error)
{
    const struct workload *workload;
    char names[256] = "";

    for (size_t i = 0; (workload = sim_workload(i)); i++) {
        size_t used = strlen(names);

        if (args->operands.count == 1 && !strcmp(args->operands.items[0], workload->name))
            return workload;
        snprintf(names + used, sizeof(names) - used, "%s%s",
                 !i                    ? ""
                 : sim_workload(i + 1) ? ", "
                                       : " or ",
                 workload->name);
    }
    (void)error_set(error, EINVAL, "name one workload: %s", names);
    return NULL;
}

static int read_options(const struct args *args, struct sim_options *options, struct error *error)
{
    int64_t epsilon_ns = 10 * MILLISECOND;
    const struct workload *workload = find_workload(args, error);

    if (!workload)
        return -EINVAL;
    if (args_duration(args, "epsilon", 0, &epsilon_ns, error))
        return -EINVAL;
    *options = sim_defaults(workload, epsilon_ns);
    options->bug = args_flag(args, "bug");

    int64_t seed = (int64_t)options->seed;

    if (args_integer(args, "processes", 2, CATALOG_PROCESSES_MAX, &options->processes, error) ||
        args_integer(args, "bystanders", 0, CATALOG_PROCESSES_MAX, &options->bystanders, error) ||
        args_integer(args, "keys", 1, INT64_MAX, &options->keys, error) ||
        args_integer(args, "seed", 0, INT64_MAX, &seed, error) ||
        args_integer(args, "max-value", 1, INT64_MAX, &options->max_value, error) ||
        args_duration(args, "duration", 1, &options->duration_ns, error) ||
        args_duration(args, "tick", 1, &options->tick_ns, error) ||
        args_duration(args, "skew", 0, &options->skew_ns, error) ||
        args_duration(args, "delay", 0, &options->delay_ns, error) ||
        args_duration(args, "jitter", 0, &options->jitter_ns, error) ||
        args_duration(args, "interval", 0, &options->interval_ns, error) ||
        args_duration(args, "slot", 1, &options->slot_ns, error) ||
        args_duration(args, "guard", 0, &options->guard_ns, error) ||
        args_duration(args, "overrun", 1, &options->overrun_ns, error) ||
        args_duration(args, "hold", 1, &options->hold_ns, error) ||
        read_real(args, "rate", false, &options->rate, error) ||
        read_real(args, "beta", true, &options->beta, error) ||
        read_real(args, "overrun-chance", true, &options->overrun_chance, error))
        return -EINVAL;
    options->seed = (uint64_t)seed;
    return 0;
}

/* In place of a random uid, so that one command always gives the same bytes. */
static uint64_t uid_of(const struct args *args)
{
    uint64_t uid =
        hash_bytes(args->operands.items[0], strlen(args->operands.items[0])) + args_flag(args, "bug");

    ARRAY_FOR_EACH (option, args->options)
        if (option->spec->value && strcmp(option->spec->name, "output") &&
            strcmp(option->spec->name, "format"))
            uid += hash_pair(hash_bytes(option->spec->name, strlen(option->spec->name)),
                             hash_bytes(option->value, strlen(option->value)));
    return uid;
}

static int write_recording(const struct args *args, const struct catalog *catalog, struct source *sim,
                           struct error *error)
{
    struct writer_options options = {
        .path = args_value(args, "output"), .force = args_flag(args, "force"), .uid = uid_of(args)};
    struct writer *writer;
    struct batch batch;
    int status = writer_open(&options, catalog, &writer, error);

    while (!status && (status = source_read(sim, &batch, error)) == SOURCE_BATCH)
        status = writer_write(writer, &batch, error);
    if (!status)
        status = writer_finish(writer, error);
    writer_free(writer);
    return status;
}

static int write_trace(const struct args *args, const struct catalog *catalog, struct source *sim,
                       struct error *error)
{
    const char *path = args_value(args, "output");

    if (path && !output_names_lines(path))
        return write_recording(args, catalog, sim, error);

    struct order *order = order_new(catalog, &(struct order_options){.epsilon_ns = TIME_MAX});

    order_add_source(order, sim);

    int status = dump_lines(catalog, order, path ? path : "-", args_flag(args, "force"), error);

    order_free(order);
    return status;
}

static void report(const struct sim_options *options, struct sim_totals totals, bool json)
{
    char overruns[48] = "";

    if (options->workload == &SLOTS_WORKLOAD)
        snprintf(overruns, sizeof(overruns), ", %" PRIu64 " overrun%s", totals.overruns,
                 totals.overruns == 1 ? "" : "s");
    if (json)
        printf("{\"type\":\"simulation\",\"workload\":\"%s\",\"processes\":%" PRId64
               ",\"duration_ns\":%" PRId64 ",\"events\":%" PRIu64 ",\"messages\":%" PRIu64
               ",\"overruns\":%" PRIu64 "}\n",
               options->workload->name, options->processes, options->duration_ns, totals.events,
               totals.messages, totals.overruns);
    else
        say("simulated %s of %" PRId64 " processes: %" PRIu64 " events, %" PRIu64 " messages%s",
            duration_text(options->duration_ns).text, options->processes, totals.events, totals.messages,
            overruns);
}

static int print_predicates(const struct sim_options *options, struct error *error)
{
    if (!options->workload->predicates)
        return error_set(error, EINVAL, "the workload %s is not a protocol, and has no predicates of its own",
                         options->workload->name);
    options->workload->predicates(stdout, options->processes);
    return 0;
}

static int run(const struct args *args, struct error *error)
{
    const char *path = args_value(args, "output");
    bool json = args_choice(args, "format", 0);
    struct catalog catalog = {0};
    struct sim_options options;
    struct source *sim;

    if (json && (!path || !strcmp(path, "-")))
        return error_set(error, EINVAL,
                         "--format json prints the totals to standard output; give the trace -o FILE");
    if (read_options(args, &options, error))
        return -EINVAL;
    if (args_flag(args, "print-predicates"))
        return print_predicates(&options, error);

    int status = sim_new(&options, &catalog, &sim, error);

    if (!status)
        status = write_trace(args, &catalog, sim, error);
    if (!status)
        report(&options, sim_totals(sim), json);
    source_free(sim);
    catalog_free(&catalog);
    return status;
}

static const struct option_spec option_table[] = {
    {"output", 'o', "FILE",
     "a recording, - for one on stdout, or lines if it ends in .jsonl (lines on stdout)"},
    {"force", 0, NULL, "replace the file if it exists"},
    {"format", 0, "text|json", "of the totals (text, on stderr)"},
    {"processes", 'n', "N", "how many: p1 to pN (10)"},
    {"bystanders", 0, "N", "more processes, b1 to bN, which exchange no messages (0)"},
    {"duration", 0, "D", "the length of the run (1s)"},
    {"seed", 0, "N", "equal seeds give equal traces (1)"},
    {"epsilon", 0, "D", "the bound on clock skew that the system is built for (10ms)"},
    {"skew", 0, "D", "the most by which the clocks really differ (epsilon; protocols: up to 500us)"},
    {"delay", 0, "D", "the least that a message takes (1ms; protocols: 100us)"},
    {"jitter", 0, "D", "how much longer it may take (0; protocols: 500us)"},
    {"rate", 0, "N", "messages a second from each process; a protocol's own are topped up to it (1000)"},
    {"tick", 0, "D", "chances are taken once a tick (10us)"},
    {"beta", 0, "P", "boolean, integer: the chance each tick that v changes (0.01)"},
    {"interval", 0, "D", "boolean, integer: the least time between changes (100us)"},
    {"max-value", 0, "N", "integer: v is from 0 to N (1)"},
    {"slot", 0, "D", "slots: the length of one (100ms, or 10 epsilon if longer)"},
    {"guard", 0, "D", "slots: how long before its end v is released (epsilon)"},
    {"overrun", 0, "D", "slots: how late a faulty release is (1ms)"},
    {"overrun-chance", 0, "P", "slots: the chance that a release is late (0.1)"},
    {"hold", 0, "D", "ring, locks: how long each keeps what it was given (1ms)"},
    {"keys", 0, "N", "keylock: how many locks there are (100000)"},
    {"bug", 0, NULL, "protocols: make the first predicate true once, half way through"},
    {"print-predicates", 0, NULL, "protocols: print the bad states, as a file for -E, instead of a trace"},
    {0},
};

const struct command sim_command = {
    .name = "sim",
    .summary = "Simulate the paper's workloads, or a protocol such as Raft, with skewed clocks",
    .usage = "sim boolean|integer|slots|ring [OPTION...]\n"
             "       hlctrace sim raft|quorum|lock|semaphore|rwlock|keylock|lease|handover|bank [OPTION...]",
    .examples = "# Time slots with overruns, and the check that finds each one\n"
                "hlctrace sim slots --duration 10s --rate 0 -o slots.hlct\n"
                "hlctrace check slots.hlct -e 'count(v) >= 2' --epsilon 10ms\n"
                "# A token ring is safe at any skew\n"
                "hlctrace sim ring | hlctrace margin - -e 'count(v) >= 2'\n"
                "# Raft with two leaders in one term\n"
                "hlctrace sim raft --print-predicates >raft.txt\n"
                "hlctrace sim raft --bug | hlctrace check - -E raft.txt --epsilon 1ms\n",
    .tables = {option_table},
    .run = run,
};
