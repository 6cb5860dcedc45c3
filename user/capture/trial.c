#include "capture/trial.h"

#include "base/nanos.h"

#include <fcntl.h>
#include <net/if.h>
#include <netinet/in.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MARK        0123
#define PATIENCE_NS (20 * SECOND)
#define RING_BYTES  (64 << 10)

/* The places are in the C library, which has symbols also when hlctrace is stripped. */
static const struct {
    const char *var, *watch;
    const char *sought;
} trials[] = {
    [TRIAL_EXIT] = {NULL, NULL, "the exit"},
    [TRIAL_UPROBE] = {"mark=(u32)arg0@umask", NULL, "a call"},
    [TRIAL_RETURN] = {"mark=(u32)retval@umask:return", NULL, "a return"},
    [TRIAL_WATCH] = {NULL, "mark=opterr", "a write"},
    [TRIAL_FORK] = {NULL, NULL, "a fork"},
    [TRIAL_MESSAGE] = {NULL, NULL, "a message"},
};

/* In a network namespace of its own, where nothing else listens. */
static bool talk_over_tcp(void)
{
    struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof(address);
    char byte = 0;

    if (unshare(CLONE_NEWNET))
        return false;

    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);

    return !ioctl(listener, SIOCSIFFLAGS, &loopback) && !bind(listener, &address, size) &&
           !listen(listener, 1) && !getsockname(listener, &address, &size) &&
           !connect(client, &address, size) && write(client, &byte, 1) == 1 &&
           read(accept(listener, NULL, NULL), &byte, 1) == 1;
}

/* Setting up the namespace takes a privilege that recording does not. */
static bool talk_to_self(void)
{
    char byte = 0;
    int ends[2];

    return talk_over_tcp() || (!socketpair(AF_UNIX, SOCK_STREAM, 0, ends) && write(ends[0], &byte, 1) == 1 &&
                               read(ends[1], &byte, 1) == 1);
}

static _Noreturn void be_the_subject(enum trial trial, int gate_fd)
{
    char never;

    while (read(gate_fd, &never, 1) < 0 && errno == EINTR)
        continue;
    umask(MARK);
    umask(0);
    *(volatile int *)&opterr = MARK;
    if (trial == TRIAL_FORK && fork() > 0)
        wait(NULL);
    _exit(trial == TRIAL_MESSAGE && !talk_to_self() ? errno : 0);
}

static bool shows(enum trial trial, const struct event *event)
{
    switch (trial) {
    case TRIAL_EXIT:
        return event->flags & EVENT_EXIT;
    case TRIAL_FORK:
        return (event->flags & EVENT_RECEIVE) && event->receive.endpoint->transport == TRANSPORT_NAMED;
    case TRIAL_MESSAGE:
        return (event->flags & EVENT_RECEIVE) && event->receive.endpoint->transport != TRANSPORT_NAMED;
    default:
        return event->assignment_count && event->assignments[0].value == MARK &&
               !(event->flags & EVENT_START);
    }
}

static int watch_for(enum trial trial, struct source *source, struct error *error)
{
    struct batch batch;
    bool seen = false;
    int status;

    while ((status = source_read(source, &batch, error)) > SOURCE_END) {
        if (status == SOURCE_WAIT)
            poll(&(struct pollfd){source->fd, POLLIN, 0}, 1, 10);
        for (size_t i = 0; i < batch.event_count; i++)
            seen |= shows(trial, &batch.events[i]);
    }
    if (!status && !seen)
        return error_set(error, ENODATA, "the probes were attached, but did not see %s of a test process",
                         trials[trial].sought);
    return status;
}

/* Closes the gate, which lets the subject go. */
static int capture_subject(enum trial trial, struct capture_options *options, int gate_fd,
                           struct error *error)
{
    struct catalog catalog = {0};
    struct capture *capture;
    int status = capture_open(options, &catalog, &capture, error);

    if (!status)
        status = capture_start(capture, error);
    close(gate_fd);
    if (!status)
        status = watch_for(trial, capture_source(capture), error);
    if (capture)
        source_free(capture_source(capture));
    catalog_free(&catalog);
    return status;
}

int trial_run(enum trial trial, struct module *module, bool verbose, struct error *error)
{
    int gate[2] = {-1, -1}, wait_status = 0;
    struct capture_target target = {.pid = pipe2(gate, O_CLOEXEC) ? -1 : fork()};
    struct capture_options options = {
        .targets = &target,
        .target_count = 1,
        .request = {.vars = &trials[trial].var,
                    .var_count = trials[trial].var != NULL,
                    .watches = &trials[trial].watch,
                    .watch_count = trials[trial].watch != NULL},
        .modules = &module,
        .module_count = module != NULL,
        .ring_bytes = RING_BYTES,
        .duration_ns = PATIENCE_NS,
        .follow_forks = trial == TRIAL_FORK,
        .verbose = verbose,
    };

    if (!target.pid) {
        close(gate[1]);
        be_the_subject(trial, gate[0]);
    }
    if (target.pid < 0) {
        int status = error_errno(error, "cannot start a test process");

        close(gate[0]);
        close(gate[1]);
        if (module)
            module->free(module);
        return status;
    }
    close(gate[0]);

    int status = capture_subject(trial, &options, gate[1], error);

    waitpid(target.pid, &wait_status, 0);
    if (status == -ENODATA && WIFEXITED(wait_status) && WEXITSTATUS(wait_status))
        return error_set(error, WEXITSTATUS(wait_status),
                         "a test process cannot make a connection to try it on: %s",
                         strerror(WEXITSTATUS(wait_status)));
    return status;
}
