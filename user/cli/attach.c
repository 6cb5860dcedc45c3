#include "capture/kernel.h"
#include "capture/launch.h"
#include "cli/attach_line.h"
#include "cli/attach_output.h"
#include "cli/checking.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "cli/stop.h"
#include "cli/wire_options.h"

#include <inttypes.h>
#include <malloc.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum {
    NAMES_SHOWN_MAX = 8,
};

struct attachment {
    struct attach_line line;
    struct catalog catalog;
    struct launch launch;
    struct module *sockets;
    struct capture *capture;
    struct recording recording;
};

/* A signal handler has no other way to its state. */
static const struct capture *_Atomic capture_to_stop;

static void stop_capture(void)
{
    const struct capture *capture = capture_to_stop;

    if (capture)
        capture_stop(capture);
}

/* A watchpoint takes a descriptor for each thread, and on older kernels a uprobe takes two. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (!getrlimit(RLIMIT_NOFILE, &limit)) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static int open_capture(struct attachment *attachment, struct error *error)
{
    struct attach_line *line = &attachment->line;
    bool records_to_stdout = line->output.path && !strcmp(line->output.path, "-");
    int status = kernel_check_privileges(error);

    if (!status && line->command) {
        status = launch_start(line->command, records_to_stdout, &attachment->launch, error);
        ARRAY_LAST(line->targets).pid = attachment->launch.pid;
        ARRAY_LAST(line->targets).launched = true;
    }
    if (status)
        return status;
    raise_descriptor_limit();
    /* With a fixed threshold, the memory that a backlog took goes back to the system. */
    mallopt(M_MMAP_THRESHOLD, 1 << 20);
    attachment->sockets = line->messages ? sockets_module_new(&line->sockets) : NULL;
    line->capture.modules = &attachment->sockets;
    line->capture.module_count = line->messages;
    return capture_open(&line->capture, &attachment->catalog, &attachment->capture, error);
}

static void say_attached(const struct attachment *attachment)
{
    const struct catalog *catalog = &attachment->catalog;
    size_t probes = capture_facts(attachment->capture)->probe_count;
    char *names = xstrdup("");

    for (size_t i = 0; i < catalog->processes.count && i <= NAMES_SHOWN_MAX; i++) {
        const struct process *process = &catalog->processes.items[i];
        char *before = names;

        names = i == NAMES_SHOWN_MAX ? xasprintf("%s and %zu more", before, catalog->processes.count - i)
                                     : xasprintf("%s%s%s (pid %" PRIu32 ")", before, i ? ", " : "",
                                                 process->name, process->pid);
        free(before);
    }
    say("attached to %s with %zu %s", names, probes, probes == 1 ? "probe" : "probes");
    free(names);
}

static void say_warnings(struct attachment *attachment)
{
    check_settings_say_notices(&attachment->line.settings, &attachment->catalog);
    if (!attachment->catalog.variables.texts.count)
        say("warning: there are no variables: no target is annotated, and no --var or --watch was given; "
            "only "
            "%s recorded, and 'hlctrace list -p PID' shows what could be probed",
            attachment->line.messages ? "messages and exits are" : "exits are");
}

static void say_how_it_ended(struct attachment *attachment)
{
    const struct capture_facts *facts = capture_facts(attachment->capture);
    const char *command = attachment->line.command ? attachment->line.command[0] : NULL;
    int wait_status;

    if (facts->failed_reads)
        say("warning: %" PRIu64 " %s could not be read", facts->failed_reads,
            facts->failed_reads == 1 ? "value" : "values");
    if (!command)
        return;
    if (!launch_reap(&attachment->launch, facts->all_exited, &wait_status))
        say("%s (pid %d) is left running", command, attachment->launch.pid);
    else if (WIFSIGNALED(wait_status))
        say("%s was ended by signal %d (%s)", command, WTERMSIG(wait_status),
            strsignal(WTERMSIG(wait_status)));
    else if (WEXITSTATUS(wait_status))
        say("%s exited with status %d", command, WEXITSTATUS(wait_status));
}

/* The file is made last, so that whatever else can fail leaves none behind and spares an old one. */
static int prepare(struct attachment *attachment, struct error *error)
{
    struct attach_line *line = &attachment->line;
    int status = open_capture(attachment, error);

    if (status)
        return status;
    say_warnings(attachment);
    line->settings.detector.live = true;
    if ((status = check_settings_resolve(&line->settings, &attachment->catalog, error)) ||
        (status = check_settings_bind(&line->settings, &attachment->catalog, error)))
        return status;
    capture_to_stop = attachment->capture;
    stop_on_signals(stop_capture);
    if (line->output.path)
        status = recording_open(&attachment->recording, &line->output, &attachment->catalog,
                                capture_source(attachment->capture), error);
    return status ? status : capture_start(attachment->capture, error);
}

static int record(struct attachment *attachment, struct error *error)
{
    bool to_file = attachment->line.output.path;
    struct source *source = to_file ? &attachment->recording.source : capture_source(attachment->capture);
    struct error later;

    say_attached(attachment);
    launch_release(&attachment->launch);

    int status = check_run_live(&attachment->line.settings, &attachment->catalog, source, !to_file, error);

    /* The check may have stopped first, and the recording still gets its proper end. */
    capture_stop(attachment->capture);

    int finished = to_file ? recording_finish(&attachment->recording, status < 0 ? &later : error) : 0;

    say_how_it_ended(attachment);
    return status >= 0 && finished < 0 ? finished : status;
}

static int run(const struct args *args, struct error *error)
{
    struct attachment attachment = {0};
    int status = attach_line_read(args, &attachment.line, error);

    if (!status)
        status = recording_configure(&attachment.recording, args, error);
    if (!status)
        status = prepare(&attachment, error);
    if (!status)
        status = record(&attachment, error);
    capture_to_stop = NULL;
    launch_abandon(&attachment.launch);
    recording_free(&attachment.recording);
    if (attachment.capture)
        source_free(capture_source(attachment.capture));
    catalog_free(&attachment.catalog);
    attach_line_free(&attachment.line);
    return status;
}

const struct command attach_command = {
    .name = "attach",
    .summary = "Attach to running programs, and find the bad states that clock skew would allow",
    .usage = "-p [NAME=]PID... [OPTION]... [-- COMMAND...]",
    .examples = "# Could two Redis servers have been master at once, with clocks up to 10 ms apart?\n"
                "hlctrace -p a=812 -p b=813 --init a.master=1 \\\n"
                "    --var master=0@replicationSetMaster --var master=1@replicationUnsetMaster \\\n"
                "    -e 'count(master) >= 2' --epsilon 10ms\n"
                "# Record an annotated program and its children, to check later\n"
                "hlctrace -f -o run.hlct -- ./server --port 7000\n"
                "# Print each change of a global as it happens\n"
                "hlctrace -p 812 --watch term=current_term\n",
    .tables = {attach_options, spool_options, wire_options, predicate_options, epsilon_options,
               result_options},
    .run = run,
};
