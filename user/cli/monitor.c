#include "cli/checking.h"
#include "cli/commands.h"
#include "cli/monitor_hosts.h"
#include "cli/say.h"
#include "cli/stop.h"
#include "cli/traces.h"
#include "fleet/dispatcher.h"
#include "predicate/syntax.h"
#include "report/wording.h"

struct monitor {
    struct check_job job;
    struct check_settings settings;
    struct hosts hosts;
    struct run_url queue_url;
    struct dispatcher *dispatcher;
    size_t processes_seen;
    uint64_t progress; /* as of the last read since a stop was asked for */
};

static const struct option_spec work_options[] = {
    {"distribute", 0, NULL, "give the windows that need Z3 to the run's 'hlctrace worker's"},
    {"queue", 0, "URL", "distribute through this run on a NATS server, whatever the streams are"},
    {0},
};

/* Whatever has already arrived is checked first. If that is all there is, the user has only chosen where the
 * run ends, as with Ctrl-C on a live check. */
static enum tending wind_down(struct monitor *monitor)
{
    const struct hosts *hosts = &monitor->hosts;
    uint64_t before = monitor->progress;

    monitor->progress =
        membership_batch_count(hosts->membership) + order_totals(monitor->job.order)->events + 1;
    if (!hosts->live || stop_is_overdue() || hosts_are_cut_off(hosts))
        return TEND_INTERRUPT;
    if (monitor->progress != before || hosts_have_backlog(hosts))
        return TEND_GO_ON;
    return membership_name_laggards(hosts->membership) ? TEND_INTERRUPT : TEND_ENOUGH;
}

static bool is_named(const struct check_settings *settings, const char *name)
{
    ARRAY_FOR_EACH (property, settings->properties)
        if (names_find(&property->predicate->process_names, name, strlen(name)) != NAME_NONE)
            return true;
    return false;
}

/* A name that two recorders use belongs to neither, and `check` refuses it. Here it was bound before the
 * second came, perhaps to a process that has died since. */
static void doubt_namesakes(struct monitor *monitor)
{
    const struct catalog *catalog = &monitor->hosts.catalog;
    int64_t at_ns = order_totals(monitor->job.order)->last_ns;

    for (; monitor->processes_seen < catalog->processes.count; monitor->processes_seen++) {
        const struct process *process = &catalog->processes.items[monitor->processes_seen];
        uint32_t holder = catalog_find_process(catalog, process->given_name);

        if (holder == ID_NONE || catalog->processes.items[holder].recorder == process->recorder ||
            !is_named(&monitor->settings, process->given_name))
            continue;

        struct doubt doubt =
            doubt_make(DOUBT_BLIND, (uint32_t)monitor->processes_seen, at_ns, at_ns,
                       "another process called %s joined, as %s, and the predicate's %s is still the first",
                       process->given_name, process->name, process->given_name);

        say("warning: %s", doubt.text);
        membership_add_doubt(monitor->hosts.membership, &doubt);
    }
}

static int tend(struct check_job *job, struct error *error)
{
    struct monitor *monitor = CONTAINER_OF(job, struct monitor, job);

    if (hosts_check_server(&monitor->hosts, error))
        return -EIO;
    hosts_admit_latecomers(&monitor->hosts, job->order);
    hosts_give_up_on_the_dead(&monitor->hosts);
    doubt_namesakes(monitor);
    if (hosts_are_cut_off(&monitor->hosts)) {
        membership_excuse_silence(monitor->hosts.membership);
        order_excuse_silence(job->order);
    }
    return (int)(stop_is_asked() ? wind_down(monitor) : TEND_GO_ON);
}

static int open_queue(const struct args *args, struct monitor *monitor, struct error *error)
{
    const struct run_url *url = monitor->queue_url.name ? &monitor->queue_url : &monitor->hosts.url;

    if (!monitor->queue_url.name && !args_flag(args, "distribute"))
        return 0;
    if (!url->name)
        return error_set(error, EINVAL, "--distribute needs a server: add --queue nats://HOST/RUN");
    if (dispatcher_open(&(struct dispatcher_options){url, say, stop_is_overdue}, &monitor->dispatcher, error))
        return -EIO;
    monitor->settings.detector.queue = dispatcher_queue(monitor->dispatcher);
    return 0;
}

static void say_what_workers_did(const struct dispatcher *dispatcher)
{
    struct dispatcher_totals totals = dispatcher_totals(dispatcher);

    if (totals.submitted)
        say("workers solved %llu of %s", (unsigned long long)totals.answered,
            wording_count(totals.submitted, "window").text);
    else
        say("no window needed Z3, so the workers had nothing to do");
}

static int check(struct monitor *monitor, struct error *error)
{
    struct check_settings *settings = &monitor->settings;
    struct hosts *hosts = &monitor->hosts;

    traces_warn_of_lookalikes(&hosts->catalog, hosts->input);
    /* A replay, too, has seen only the first clock bounds when epsilon is chosen. */
    settings->detector.live = hosts->live || hosts->fetcher;
    if (check_settings_resolve(settings, &hosts->catalog, error))
        return -EINVAL;
    settings->detector.live = hosts->live;
    hosts->catalog.names_fixed = true;

    struct order *order = order_new(&hosts->catalog, &(struct order_options){
                                                         .clock = settings->clock,
                                                         .epsilon_ns = settings->detector.epsilon_ns,
                                                         .live = hosts->live,
                                                         .silence_ns = hosts->live ? hosts->silence_ns : 0,
                                                     });

    for (size_t i = 0; i < membership_count(hosts->membership); i++)
        order_add_source(order, membership_source(hosts->membership, i));
    monitor->job = (struct check_job){
        .settings = settings, .catalog = &hosts->catalog, .order = order, .print_events = true, .tend = tend};

    int status = check_run(&monitor->job, error);

    if (status >= 0 && monitor->dispatcher)
        say_what_workers_did(monitor->dispatcher);
    order_free(order);
    return status;
}

static int prepare(const struct args *args, struct monitor *monitor, struct error *error)
{
    struct check_settings *settings = &monitor->settings;
    const char *queue = args_value(args, "queue");

    if ((queue && traces_take_url(queue, &monitor->queue_url, error)) ||
        check_settings_read(args, settings, error))
        return -EINVAL;
    if ((settings->properties.count || settings->epsilon_given || settings->first_only || queue ||
         args_flag(args, "distribute")) &&
        check_settings_require(settings, error))
        return -EINVAL;
    return hosts_open(args, &monitor->hosts, error) ? -EINVAL : open_queue(args, monitor, error);
}

static int run(const struct args *args, struct error *error)
{
    struct monitor monitor = {0};
    int status = prepare(args, &monitor, error);

    if (!status) {
        stop_on_signals(NULL);
        status = hosts_gather(&monitor.hosts, &monitor.settings, error);
    }
    if (status > 0) {
        say("stopped before the hosts had gathered, so nothing was checked");
        status = EXIT_INCONCLUSIVE;
    } else if (!status) {
        status = check(&monitor, error);
    }
    dispatcher_free(monitor.dispatcher);
    hosts_free(&monitor.hosts);
    run_url_free(&monitor.queue_url);
    check_settings_free(&monitor.settings);
    return status;
}

const struct command monitor_command = {
    .name = "monitor",
    .summary = "Check several hosts as they run, through pipes or a NATS server",
    .usage = "monitor STREAM... [-e PREDICATE --epsilon D|auto|inf] [OPTION]...",
    .examples = "# Two hosts, with nothing but ssh\n"
                "hlctrace monitor <(ssh a hlctrace -p 812 -o -) <(ssh b hlctrace -p 977 -o -) \\\n"
                "    -e 'count(leader) >= 2' --epsilon auto\n"
                "# Three hosts that record with -o nats://broker/drill, live or afterwards\n"
                "hlctrace monitor nats://broker/drill --hosts 3 -e 'count(leader) >= 2' --epsilon 10ms\n"
                "# The same, with Z3 run by each 'hlctrace worker nats://broker/drill'\n"
                "hlctrace monitor nats://broker/drill -e 'max(term) - min(term) > 1' --epsilon 10ms "
                "--distribute\n",
    .tables = {host_options, work_options, epsilon_options, predicate_options, result_options},
    .run = run,
};
