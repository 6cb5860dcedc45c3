#include "base/nanos.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "cli/settings.h"
#include "cli/stop.h"
#include "cli/traces.h"
#include "fleet/worker_pool.h"
#include "report/wording.h"

#include <poll.h>

enum {
    TURN_MS = 100
};

static const struct option_spec worker_options[] = {
    {"jobs", 'j', "N", "solver threads (default: the cores, up to 8)"},
    {"solver-timeout", 0, "D", "the most for one window, whatever the monitor allows"},
    {0},
};

static int work(const struct worker_pool_options *options, struct error *error)
{
    struct worker_pool *pool;

    stop_on_signals(NULL);
    if (worker_pool_start(options, &pool, error))
        return -EIO;
    say("working for %s with %s", options->url->name, wording_count(options->threads, "thread").text);
    while (!stop_is_asked()) {
        poll(NULL, 0, TURN_MS);
        worker_pool_keep_alive(pool);
    }
    say("solved %s", wording_count(worker_pool_stop(pool), "window").text);
    return EXIT_CLEAN;
}

static int run(const struct args *args, struct error *error)
{
    struct check_settings settings = {0};
    struct run_url url = {0};

    if (args->operands.count != 1)
        return error_set(error, EINVAL, "name the one run to work for, as nats://HOST/RUN");

    int status = traces_take_url(args->operands.items[0], &url, error);

    if (!status)
        status = check_settings_read(args, &settings, error);
    if (!status) {
        int64_t limit_ns = args_value(args, "solver-timeout") ? settings.detector.solver_timeout_ns : 0;

        status = work(&(struct worker_pool_options){&url, settings.detector.jobs, limit_ns, say}, error);
    }
    check_settings_free(&settings);
    run_url_free(&url);
    return status;
}

const struct command worker_command = {
    .name = "worker",
    .summary = "Solve windows for 'monitor --distribute', until stopped",
    .usage = "worker nats://HOST/RUN [OPTION]...",
    .examples = "# On each spare machine; it needs no privileges, and may come and go at any time\n"
                "hlctrace worker nats://broker/drill\n",
    .tables = {worker_options},
    .run = run,
};
