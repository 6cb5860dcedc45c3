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

struct session {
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

static int open_capture(struct session *session, struct error *error)
{
    struct attach_line *line = &session->line;
    bool records_to_stdout = line->output.path && !strcmp(line->output.path, "-");
    int status = kernel_check_privileges(error);

    if (!status && line->command) {
        status = launch_start(line->command, records_to_stdout, &session->launch, error);
        ARRAY_LAST(line->targets).pid = session->launch.pid;
    }
    if (status)
        return status;
    raise_descriptor_limit();
    /* With a fixed threshold, the memory that a backlog took goes back to the system. */
    mallopt(M_MMAP_THRESHOLD, 1 << 20);
    session->sockets = line->messages ? sockets_module_new(&line->sockets) : NULL;
    line->capture.modules = &session->sockets;
    line->capture.module_count = line->messages;
    return capture_open(&line->capture, &session->catalog, &session->capture, error);
}

static void say_attached(const struct session *session)
{
    const struct catalog *catalog = &session->catalog;
    size_t probes = capture_facts(session->capture)->probe_count;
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

static void say_warnings(const struct session *session)
{
    ARRAY_FOR_EACH (warning, capture_facts(session->capture)->warnings)
        say("warning: %s", *warning);
    if (!session->catalog.variables.texts.count)
        say("warning: there are no variables: no target is annotated, and no --var or --watch was given; "
            "only "
            "%s recorded, and 'hlctrace list -p PID' shows what could be probed",
            session->line.messages ? "messages and exits are" : "exits are");
}

static void say_how_it_ended(struct session *session)
{
    const struct capture_facts *facts = capture_facts(session->capture);
    const char *command = session->line.command ? session->line.command[0] : NULL;
    int wait_status;

    if (facts->failed_reads)
        say("warning: %" PRIu64 " %s could not be read", facts->failed_reads,
            facts->failed_reads == 1 ? "value" : "values");
    if (!command)
        return;
    if (!launch_reap(&session->launch, facts->all_exited, &wait_status))
        say("%s (pid %d) is left running", command, session->launch.pid);
    else if (WIFSIGNALED(wait_status))
        say("%s was ended by signal %d (%s)", command, WTERMSIG(wait_status),
            strsignal(WTERMSIG(wait_status)));
    else if (WEXITSTATUS(wait_status))
        say("%s exited with status %d", command, WEXITSTATUS(wait_status));
}

/* The file is made last, so that whatever else can fail leaves none behind and spares an old one. */
static int prepare(struct session *session, struct error *error)
{
    struct attach_line *line = &session->line;
    int status = open_capture(session, error);

    if (status)
        return status;
    say_warnings(session);
    if ((status = check_settings_resolve(&line->settings, &session->catalog, error)) ||
        (status = check_settings_bind(&line->settings, &session->catalog, error)))
        return status;
    capture_to_stop = session->capture;
    stop_on_signals(stop_capture);
    if (line->output.path)
        status = recording_open(&session->recording, &line->output, &session->catalog,
                                capture_source(session->capture), error);
    return status ? status : capture_start(session->capture, error);
}

static int record(struct session *session, struct error *error)
{
    bool to_file = session->line.output.path;
    struct source *source = to_file ? &session->recording.source : capture_source(session->capture);
    struct error later;

    say_attached(session);
    launch_release(&session->launch);

    int status = check_run_live(&session->line.settings, &session->catalog, source, !to_file, error);

    /* The check may have stopped first, and the recording still gets its proper end. */
    capture_stop(session->capture);

    int finished = to_file ? recording_finish(&session->recording, status < 0 ? &later : error) : 0;

    say_how_it_ended(session);
    return status >= 0 && finished < 0 ? finished : status;
}

static int run(const struct args *args, struct error *error)
{
    struct session session = {0};
    int status = attach_line_read(args, &session.line, error);

    if (!status)
        status = recording_configure(&session.recording, args, error);
    if (!status)
        status = prepare(&session, error);
    if (!status)
        status = record(&session, error);
    capture_to_stop = NULL;
    launch_abandon(&session.launch);
    recording_free(&session.recording);
    if (session.capture)
        source_free(capture_source(session.capture));
    catalog_free(&session.catalog);
    attach_line_free(&session.line);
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
