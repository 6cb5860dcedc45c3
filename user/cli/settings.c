#include "cli/settings.h"

#include "base/nanos.h"
#include "cli/properties.h"
#include "cli/say.h"
#include "order/clock_bounds.h"

#include <sched.h>
#include <sys/param.h>

enum {
    JOBS_MAX = 256,
    DEFAULT_JOBS_MAX = 8
};

#define DEFAULT_SOLVER_TIMEOUT_NS (60 * SECOND)

/* A clock's error bound grows between its polls, and a live check cannot change its epsilon. */
#define LIVE_HEADROOM_NS MILLISECOND

const struct option_spec predicate_options[] = {
    {"predicate", 'e', "[NAME:]PREDICATE", "the bad state to look for; repeatable"},
    {"predicates", 'E', "FILE", "a file of predicates, one a line; repeatable"},
    {"clock", 0, "physical|hlc", "the stamps to use (default: physical, where events have t)"},
    {"span", 0, "whole|shared",
     "shared checks only the time that every process was recorded (default: whole)"},
    {"strict", 0, NULL, "a probe never hit, a target that exited or a short shared span is inconclusive"},
    {"engine", 0, "auto|z3|paper", "z3 forces the solver; paper is the published formula (default: auto)"},
    {"jobs", 'j', "N", "solver threads (default: the cores, up to 8)"},
    {"solver-timeout", 0, "D", "for one window, which is then inconclusive; 0 for none (default: 60s)"},
    {"window", 0, "D", "how much time the solver takes at once; the answers do not depend on it"},
    {"verbose", 'v', NULL, "say which method ran, and what it pruned"},
    {0},
};

const struct option_spec epsilon_options[] = {
    {"epsilon", 0, "D|auto|inf", "the most that two clocks differ; auto uses the recorded clock bounds"},
    {0},
};

const struct option_spec format_options[] = {
    {"format", 0, "text|json", "how results are printed (default: text)"},
    {0},
};

const struct option_spec result_options[] = {
    {"format", 0, "text|json", "how results are printed (default: text)"},
    {"first", 0, NULL, "stop at the first finding"},
    {0},
};

static int read_epsilon(const struct args *args, struct check_settings *settings, struct error *error)
{
    const char *text = args_value(args, "epsilon");

    settings->epsilon_given = text;
    settings->epsilon_auto = text && !strcmp(text, "auto");
    settings->detector.epsilon_ns = TIME_MAX;
    if (!text || settings->epsilon_auto || !strcmp(text, "inf"))
        return 0;
    return args_duration(args, "epsilon", 0, &settings->detector.epsilon_ns, error);
}

static int64_t default_jobs(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof(cores), &cores) ? 1 : MIN(CPU_COUNT(&cores), DEFAULT_JOBS_MAX);
}

int check_settings_read(const struct args *args, struct check_settings *settings, struct error *error)
{
    static const enum trace_clock clocks[] = {TRACE_CLOCK_PHYSICAL, TRACE_CLOCK_HLC, TRACE_CLOCK_DEFAULT};
    const char *format = args_value(args, "format");
    struct detector_options *detector = &settings->detector;
    int64_t jobs = default_jobs();

    *settings = (struct check_settings){
        .detector.engine = (enum engine)args_choice(args, "engine", ENGINE_AUTO),
        .detector.solver_timeout_ns = DEFAULT_SOLVER_TIMEOUT_NS,
        .detector.shared_span = args_choice(args, "span", 0) == 1,
        .detector.strict = args_flag(args, "strict"),
        .clock = clocks[args_choice(args, "clock", 2)],
        .format = format && !strcmp(format, "json") ? FORMAT_JSON : FORMAT_TEXT,
        .first_only = args_flag(args, "first"),
        .verbose = args_flag(args, "verbose"),
    };
    if (read_epsilon(args, settings, error) || args_integer(args, "jobs", 1, JOBS_MAX, &jobs, error) ||
        args_duration(args, "solver-timeout", 0, &detector->solver_timeout_ns, error) ||
        args_duration(args, "window", 1, &detector->window_ns, error))
        return -EINVAL;
    detector->jobs = (unsigned)jobs;
    ARRAY_FOR_EACH (given, args->options) {
        if ((!strcmp(given->spec->name, "predicate") && properties_add(settings, given->value, error)) ||
            (!strcmp(given->spec->name, "predicates") &&
             properties_add_file(settings, given->value, error))) {
            check_settings_free(settings);
            return -EINVAL;
        }
    }
    return 0;
}

int check_settings_require(const struct check_settings *settings, struct error *error)
{
    if (!settings->properties.count)
        return error_set(error, EINVAL, "name the bad state with -e, such as -e 'count(leader) >= 2'");
    if (settings->detector.goal == GOAL_FINDINGS && !settings->epsilon_given)
        return error_set(error, EINVAL,
                         "say how far clocks may differ with --epsilon, such as 10ms, auto or inf; "
                         "'hlctrace margin' needs none");
    return 0;
}

int check_settings_resolve(struct check_settings *settings, const struct catalog *catalog,
                           struct error *error)
{
    struct clock_bound bound;

    if (!settings->epsilon_auto)
        return 0;
    if (clock_bound_of(catalog, &bound, error)) {
        error_prefix(error, "--epsilon auto: ");
        return -EINVAL;
    }

    char *grounds = clock_bound_describe(catalog, &bound);

    bool live = settings->detector.live;

    settings->detector.epsilon_ns =
        time_add(bound.epsilon_ns, live ? MAX(bound.epsilon_ns, LIVE_HEADROOM_NS) : 0);
    say("--epsilon auto chose %s: %s%s", duration_text(settings->detector.epsilon_ns).text, grounds,
        live ? "; the rest is room for the bounds to grow" : "");
    free(grounds);
    return 0;
}

int check_settings_bind(const struct check_settings *settings, const struct catalog *catalog,
                        struct error *error)
{
    struct detector_options options = {.jobs = 1};

    ARRAY_FOR_EACH (property, settings->properties) {
        struct detector *detector;
        int status = detector_new(catalog, property->predicate, &options, &detector, error);

        if (status < 0)
            return status;
        detector_free(detector);
    }
    return 0;
}

void check_settings_say_notices(struct check_settings *settings, const struct catalog *catalog)
{
    while (settings->notices_said < catalog->notices.count)
        say("warning: %s", catalog->notices.items[settings->notices_said++].text);
}

void check_settings_free(struct check_settings *settings)
{
    ARRAY_FOR_EACH (property, settings->properties) {
        free((char *)property->name);
        predicate_free((struct predicate *)property->predicate);
    }
    ARRAY_FREE(settings->properties);
}
