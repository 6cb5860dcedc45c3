#include "cli/monitor_hosts.h"

#include "base/nanos.h"
#include "cli/say.h"
#include "cli/stop.h"
#include "cli/traces.h"
#include "fleet/remote.h"
#include "report/wording.h"

#include <poll.h>
#include <sys/param.h>

#define DEFAULT_SILENCE_NS (10 * SECOND)
#define SETTLING_NS        (2 * SECOND) /* without --hosts: how long after one host another is expected */
#define GIVE_UP_LEAD_NS    (250 * MILLISECOND)
#define QUIET_WAIT_NS      (500 * MILLISECOND)

enum {
    TURN_MS = 10
};

const struct option_spec host_options[] = {
    {"hosts", 0, "N|NAME,...", "the recorders of a NATS run to wait for (default: those that are there)"},
    {"silence", 0, "D|inf", "how long a silent host may hold up the others (default: 10s)"},
    {0},
};

static int read_wanted(const struct args *args, struct hosts *hosts, struct error *error)
{
    const char *text = args_value(args, "hosts");
    int64_t count = 0;

    if (!text)
        return 0;
    if (!hosts->url.name)
        return error_set(error, EINVAL,
                         "--hosts is for a run on a NATS server; every pipe is waited for anyway");
    if (!text[strspn(text, "0123456789")]) {
        int status = args_integer(args, "hosts", 1, CATALOG_RECORDERS_MAX, &count, error);

        hosts->wanted_count = (size_t)count;
        return status;
    }

    char *names = xstrdup(text), *rest = names;

    for (const char *name; (name = strsep(&rest, ","));)
        if (*name)
            ARRAY_PUSH(hosts->wanted_names, run_url_plain_word(name));
    free(names);
    return 0;
}

static int read_silence(const struct args *args, struct hosts *hosts, struct error *error)
{
    const char *text = args_value(args, "silence");

    hosts->silence_ns = text ? 0 : DEFAULT_SILENCE_NS;
    return text && strcmp(text, "inf") ? args_duration(args, "silence", SECOND, &hosts->silence_ns, error)
                                       : 0;
}

int hosts_open(const struct args *args, struct hosts *hosts, struct error *error)
{
    ARRAY(const char *) paths = {0};
    int status = 0;

    *hosts = (struct hosts){0};
    if (!args->operands.count)
        return error_set(error, EINVAL, "name a stream to monitor: -, a pipe, a file or nats://HOST/RUN");
    ARRAY_FOR_EACH (operand, args->operands) {
        if (!run_url_recognise(*operand))
            ARRAY_PUSH(paths, *operand);
        else if (!status)
            status = hosts->url.name ? error_set(error, EINVAL, "a monitor follows one run on a server")
                                     : traces_take_url(*operand, &hosts->url, error);
    }
    if (!status && !(status = read_wanted(args, hosts, error)))
        status = read_silence(args, hosts, error);
    if (!status && paths.count)
        status = input_open(paths.items, paths.count, INPUT_LIVE, &hosts->catalog, &hosts->input, error);
    ARRAY_FREE(paths);
    if (!status && hosts->url.name)
        status = fetcher_open(&hosts->url, say, &hosts->fetcher, error);
    hosts->membership =
        membership_new(&(struct membership_options){&hosts->catalog, hosts->silence_ns, say, stop_is_asked});
    for (size_t i = 0; hosts->input && i < input_source_count(hosts->input); i++) {
        hosts->has_pipe |= input_source(hosts->input, i)->fd >= 0;
        membership_add(hosts->membership, input_source(hosts->input, i));
    }
    return status;
}

/* Those present when the server was last asked. */
struct census {
    size_t count;
    bool all_finished; /* and there is at least one */
};

static struct census take_census(const struct hosts *hosts)
{
    struct census census = {.count = hosts->fetcher ? fetcher_count(hosts->fetcher) : 0};

    census.all_finished = census.count;
    for (size_t i = 0; i < census.count; i++)
        census.all_finished &= fetcher_recording(hosts->fetcher, i).finished;
    return census;
}

static void append_name(char **names, const char *name)
{
    char *before = *names;

    *names = before ? xasprintf("%s, %s", before, name) : xstrdup(name);
    free(before);
}

static bool is_first_of_its_host(const struct hosts *hosts, size_t number)
{
    const char *host = fetcher_recording(hosts->fetcher, number).host;

    for (size_t i = 0; i < number; i++)
        if (!strcmp(fetcher_recording(hosts->fetcher, i).host, host))
            return false;
    return true;
}

/* Those of --hosts that have not come, in words, or NULL. */
static char *absentees(const struct hosts *hosts, size_t present)
{
    char *names = NULL, *words = NULL;

    ARRAY_FOR_EACH (wanted, hosts->wanted_names) {
        size_t at = 0;

        while (at < present && strcmp(fetcher_recording(hosts->fetcher, at).host, *wanted))
            at++;
        if (at == present)
            append_name(&names, *wanted);
    }
    if (names) {
        words = xasprintf("%s %s", strchr(names, ',') ? "hosts" : "host", names);
    } else if (present < hosts->wanted_count) {
        for (size_t i = 0; i < present; i++)
            append_name(&names, fetcher_recording(hosts->fetcher, i).host);
        words = xasprintf("%zu of %s (%s%s)", hosts->wanted_count - present,
                          wording_count(hosts->wanted_count, "host").text, names ? "here: " : "none is here",
                          names ? names : "");
    }
    free(names);
    return words;
}

static void add_remote(struct hosts *hosts, size_t number)
{
    ARRAY_PUSH(hosts->remotes, remote_source_new(hosts->fetcher, number, &hosts->catalog));
    membership_add(hosts->membership, ARRAY_LAST(hosts->remotes));
}

/* By name, so that a replay lists the processes as the live check did. */
static void enrol(struct hosts *hosts, size_t present)
{
    size_t first = hosts->remotes.count, count = present - first;
    size_t *numbers = NEW_ARRAY(size_t, count + 1);

    for (size_t i = 0; i < count; i++) {
        const char *host = fetcher_recording(hosts->fetcher, first + i).host;
        size_t at = i;

        for (; at && strcmp(fetcher_recording(hosts->fetcher, numbers[at - 1]).host, host) > 0; at--)
            numbers[at] = numbers[at - 1];
        numbers[at] = first + i;
    }
    for (size_t i = 0; i < count; i++)
        add_remote(hosts, numbers[i]);
    free(numbers);
}

struct gathering {
    struct hosts *hosts;
    const struct check_settings *settings;
    struct census census;
    int64_t changed_ns; /* when the census last did */
    char *awaited;      /* NULL if there is nothing to say */
};

/* Whether the run has the recorders that it is going to have. */
static bool run_is_ready(struct gathering *gathering)
{
    struct hosts *hosts = gathering->hosts;
    struct census census = take_census(hosts);
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (census.count != gathering->census.count || census.all_finished != gathering->census.all_finished ||
        hosts_are_cut_off(hosts))
        gathering->changed_ns = now_ns;
    gathering->census = census;
    if (hosts->wanted_count || hosts->wanted_names.count) {
        gathering->awaited = absentees(hosts, census.count);
        return !gathering->awaited || (census.all_finished && hosts->silence_ns &&
                                       now_ns - gathering->changed_ns > hosts->silence_ns);
    }
    if (!census.count)
        gathering->awaited = xasprintf("a host to record to %s", hosts->url.name);
    return census.all_finished || (census.count && now_ns - gathering->changed_ns > SETTLING_NS);
}

/* Returns 1 when the check can begin. */
static int gather_once(struct gathering *gathering, struct error *error)
{
    struct hosts *hosts = gathering->hosts;
    bool open_ended = hosts->fetcher && !hosts->wanted_count && !hosts->wanted_names.count;

    if (hosts_check_server(hosts, error))
        return -EIO;
    if (hosts->fetcher && !run_is_ready(gathering))
        return 0;
    enrol(hosts, gathering->census.count);

    int status = membership_introduce(hosts->membership, error);

    if (!status && !gathering->awaited)
        gathering->awaited = membership_awaited(hosts->membership);
    if (status <= 0 || !open_ended || gathering->census.all_finished ||
        !check_settings_bind(gathering->settings, &hosts->catalog, error))
        return status;
    gathering->awaited = xasprintf("another host, since %s", error->text);
    return 0;
}

static void say_who_came(const struct hosts *hosts)
{
    const struct catalog *catalog = &hosts->catalog;
    size_t processes = catalog->processes.count;
    char *names = NULL;

    ARRAY_FOR_EACH (recorder, catalog->recorders) {
        const struct recorder *first = catalog->recorders.items;

        while (strcmp(first->host, recorder->host))
            first++;
        if (first == recorder)
            append_name(&names, recorder->host);
    }
    say("monitoring %zu %s%s%s", processes, processes == 1 ? "process" : "processes", names ? " on " : "",
        names ? names : "");
    free(names);
}

/* Of the ways in which the recordings that are there may not be the ones that the user has in mind. */
static void warn_of_stand_ins(const struct hosts *hosts, struct census census, bool was_over)
{
    size_t distinct = 0;
    char *names = NULL;

    for (size_t i = 0; i < census.count; i++) {
        if (is_first_of_its_host(hosts, i)) {
            append_name(&names, fetcher_recording(hosts->fetcher, i).host);
            distinct++;
        }
    }
    if (distinct < hosts->wanted_count && census.count >= hosts->wanted_count)
        say("warning: --hosts %zu is met by the recorders of only %s (%s); --hosts NAME,... waits for each "
            "by name",
            hosts->wanted_count, wording_count(distinct, "host").text, names);
    if (was_over && census.all_finished)
        say("replaying %s, whose recordings had all ended by %s; a new run needs a new name", hosts->url.name,
            instant_text(fetcher_last_stored_ns(hosts->fetcher)).text);
    free(names);
}

int hosts_gather(struct hosts *hosts, const struct check_settings *settings, struct error *error)
{
    struct gathering gathering = {hosts, .settings = settings};
    int64_t began_ns = time_now(CLOCK_MONOTONIC);
    char *said = NULL;
    bool was_over = take_census(hosts).all_finished;
    int status;

    while (!(status = gather_once(&gathering, error)) && !stop_is_asked()) {
        if (gathering.awaited && time_now(CLOCK_MONOTONIC) - began_ns > QUIET_WAIT_NS &&
            (!said || strcmp(said, gathering.awaited))) {
            free(said);
            said = xstrdup(gathering.awaited);
            say("waiting for %s", said);
        }
        free(gathering.awaited);
        gathering.awaited = NULL;
        poll(NULL, 0, TURN_MS);
    }
    if (status > 0 && gathering.awaited) {
        struct doubt doubt =
            doubt_make(DOUBT_SILENT_HOST, ID_NONE, TIME_MIN, TIME_MAX, "%s never came", gathering.awaited);

        say("warning: %s", doubt.text);
        membership_add_doubt(hosts->membership, &doubt);
    }
    free(gathering.awaited);
    free(said);
    hosts->live = (hosts->has_pipe && hosts->catalog.recorders.count) ||
                  (hosts->fetcher && !gathering.census.all_finished);
    if (status > 0) {
        warn_of_stand_ins(hosts, gathering.census, was_over);
        say_who_came(hosts);
    }
    return status < 0 && !stop_is_asked() ? status : status <= 0;
}

void hosts_admit_latecomers(struct hosts *hosts, struct order *order)
{
    if (!hosts->fetcher || !hosts->live)
        return;
    for (size_t number = hosts->remotes.count; number < fetcher_count(hosts->fetcher); number++) {
        const char *host = fetcher_recording(hosts->fetcher, number).host;

        if (is_first_of_its_host(hosts, number))
            say("warning: host %s joined after the check began; --hosts would have waited for it", host);
        else
            say("another recorder has started on host %s", host);
        add_remote(hosts, number);
        order_add_source(order,
                         membership_source(hosts->membership, membership_count(hosts->membership) - 1));
    }
    ARRAY_FOR_EACH (remote, hosts->remotes)
        if (remote_source_recording(*remote).restarted)
            membership_note_restart(hosts->membership, *remote);
}

/* It is a little sooner than the order would go on without them, and make every later finding a suspect. A
 * recording that breaks off puts only its own processes in doubt, as it does for `check`. */
void hosts_give_up_on_the_dead(struct hosts *hosts)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);
    bool any_finished = false;

    if (!hosts->fetcher || hosts->has_pipe || !hosts->silence_ns)
        return;
    if (hosts_are_cut_off(hosts))
        hosts->cut_off_ns = now_ns;
    for (size_t i = 0; i < fetcher_count(hosts->fetcher); i++) {
        struct fetched_recording recording = fetcher_recording(hosts->fetcher, i);

        if (!recording.finished &&
            now_ns - MAX(recording.grew_ns, hosts->cut_off_ns) < hosts->silence_ns - GIVE_UP_LEAD_NS)
            return;
        any_finished |= recording.finished && !recording.restarted;
    }
    ARRAY_FOR_EACH (remote, hosts->remotes)
        if (any_finished && remote_source_give_up(*remote))
            say("warning: %s was still silent when the others ended", (*remote)->name);
}

int hosts_check_server(struct hosts *hosts, struct error *error)
{
    struct doubt doubt;

    if (!hosts->fetcher)
        return 0;
    if (fetcher_take_doubt(hosts->fetcher, &doubt))
        membership_add_doubt(hosts->membership, &doubt);
    return fetcher_check(hosts->fetcher, TIME_MAX, error);
}

bool hosts_have_backlog(const struct hosts *hosts)
{
    for (size_t i = 0; i < hosts->remotes.count; i++)
        if (fetcher_recording(hosts->fetcher, i).behind)
            return true;
    return false;
}

bool hosts_are_cut_off(const struct hosts *hosts)
{
    return hosts->fetcher && fetcher_is_stalled(hosts->fetcher);
}

void hosts_free(struct hosts *hosts)
{
    membership_free(hosts->membership);
    ARRAY_FOR_EACH (remote, hosts->remotes)
        source_free(*remote);
    ARRAY_FREE(hosts->remotes);
    fetcher_free(hosts->fetcher);
    input_free(hosts->input);
    ARRAY_FOR_EACH (name, hosts->wanted_names)
        free(*name);
    ARRAY_FREE(hosts->wanted_names);
    run_url_free(&hosts->url);
    catalog_free(&hosts->catalog);
}
