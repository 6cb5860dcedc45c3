#include "base/escape.h"
#include "base/nanos.h"
#include "capture/evidence.h"
#include "capture/hooks.h"
#include "capture/launch.h"
#include "capture/sockets.h"
#include "capture/trial.h"
#include "capture/wire.h"
#include "cli/commands.h"

#include <sys/utsname.h>
#include <unistd.h>

/* A check returns 0 or a negative errno, and may leave a remark in `note` also when it passes. */
struct check {
    const char *name;
    const char *purpose;
    enum {
        FOUNDATION, /* nothing can be recorded without it */
        ESSENTIAL,
        OPTION,
        HOST, /* an option that needs no probes */
    } rank;
    int (*run)(bool verbose, struct error *note);
};

static int check_privileges(bool verbose, struct error *note)
{
    (void)verbose;
    return kernel_check_privileges(note);
}

static int check_btf(bool verbose, struct error *note)
{
    (void)verbose;
    return kernel_check_btf(note);
}

static int check_core(bool verbose, struct error *note)
{
    struct utsname names;
    int status = trial_run(TRIAL_EXIT, NULL, verbose, note);

    if (!status && !uname(&names))
        error_format(note, "Linux %s", names.release);
    return status;
}

static int check_uprobes(bool verbose, struct error *note)
{
    return trial_run(TRIAL_UPROBE, NULL, verbose, note);
}

static int check_returns(bool verbose, struct error *note)
{
    return trial_run(TRIAL_RETURN, NULL, verbose, note);
}

static int check_watchpoints(bool verbose, struct error *note)
{
    int status = hooks_try_watchpoint(note);

    return status ? status : trial_run(TRIAL_WATCH, NULL, verbose, note);
}

static int check_forks(bool verbose, struct error *note)
{
    return trial_run(TRIAL_FORK, NULL, verbose, note);
}

static int check_messages(bool verbose, struct error *note)
{
    return trial_run(TRIAL_MESSAGE, sockets_module_new(&(struct socket_options){0}), verbose, note);
}

static int check_packets(bool verbose, struct error *note)
{
    (void)verbose;
    return wire_try_packets(note);
}

/* The program is loaded, and attached to no cgroup. */
static int check_sockops(bool verbose, struct error *note)
{
    struct kernel_options small = {.ring_bytes = sysconf(_SC_PAGESIZE), .verbose = verbose};
    struct socket_options options = {.wire_hlc = true};
    struct kernel *kernel;
    struct wire *wire;
    int status = kernel_open(&small, &kernel, note);

    if (status)
        return status;
    status = wire_open(kernel, &options, &wire, note);
    wire_free(wire);
    kernel_free(kernel);
    return status;
}

static int check_launch(bool verbose, struct error *note)
{
    struct launch launch;
    int status = launch_start((const char *[]){"/proc/self/exe", "--version", NULL}, true, &launch, note);

    (void)verbose;
    launch_abandon(&launch);
    return status;
}

static int check_clock(bool verbose, struct error *note)
{
    struct evidence evidence = {0};
    struct clock_sample sample;

    (void)verbose;
    evidence_take(&evidence, &sample);

    const struct clock_flaw *flaw = clock_sample_flaw(&sample);

    if (flaw)
        return error_set(note, ENODATA,
                         "the clock's error has no bound: %s; %s, or give --epsilon a duration", flaw->cause,
                         flaw->remedy);
    error_format(note, "within %s of true time, says %s", duration_text(sample.error_ns).text,
                 clock_sample_source(&sample));
    return 0;
}

static const struct check checks[] = {
    {"privileges", "loading probes", FOUNDATION, check_privileges},
    {"btf", "the kernel's types", FOUNDATION, check_btf},
    {"bpf", "the ring, clocks and exits", FOUNDATION, check_core},
    {"uprobes", "--var and annotations", ESSENTIAL, check_uprobes},
    {"messages", "sockets and pipes", ESSENTIAL, check_messages},
    {"returns", "--var at :return", OPTION, check_returns},
    {"watchpoints", "--watch", OPTION, check_watchpoints},
    {"forks", "-f and --per-thread", OPTION, check_forks},
    {"packets", "--wire", OPTION, check_packets},
    {"sockops", "--wire-hlc", OPTION, check_sockops},
    {"ptrace", "-- COMMAND", HOST, check_launch},
    {"clock", "--epsilon auto", HOST, check_clock},
};

static void print_row(const struct check *check, const char *result, const char *note, bool json)
{
    if (json) {
        printf(
            "{\"type\":\"check\",\"name\":\"%s\",\"result\":\"%s\",\"required\":%s,\"for\":\"%s\",\"note\":",
            check->name, result, check->rank <= ESSENTIAL ? "true" : "false", check->purpose);
        escape_json(stdout, note);
        puts("}");
    } else {
        printf("%-9s%-13s%s%s", result, check->name, check->purpose, *note ? ": " : "");
        escape_terminal(stdout, note);
        putchar('\n');
    }
    fflush(stdout);
}

static int run(const struct args *args, struct error *error)
{
    bool json = args_choice(args, "format", 0) == 1, can_probe = true, can_record = true;

    if (args->operands.count)
        return error_set(error, EINVAL, "doctor takes no operand, and '%s' is one", args->operands.items[0]);
    for (const struct check *check = checks; check < checks + COUNT_OF(checks); check++) {
        bool needs_probes = check->rank != HOST && check->run != check_btf;
        struct error note = {{0}};

        if (needs_probes && !can_probe) {
            print_row(check, "untried", "", json);
            continue;
        }

        bool works = !check->run(args_flag(args, "verbose"), &note);

        print_row(check, works ? "ok" : "missing", note.text, json);
        can_probe &= works || check->rank != FOUNDATION;
        can_record &= works || check->rank > ESSENTIAL;
    }
    if (!can_record)
        return error_set(error, ENOTSUP,
                         "this host cannot record as it is; checking traces works all the same");
    return EXIT_CLEAN;
}

static const struct option_spec doctor_options[] = {
    {"format", 0, "text|json", "how results are printed (default: text)"},
    {"verbose", 'v', NULL, "show the kernel's reasons for a refusal"},
    {0},
};

const struct command doctor_command = {
    .name = "doctor",
    .summary = "Try each kernel feature and privilege that recording needs",
    .usage = "doctor [OPTION]...",
    .examples = "# What works on this host, and what to do about the rest\n"
                "sudo hlctrace doctor\n",
    .tables = {doctor_options},
    .run = run,
};
