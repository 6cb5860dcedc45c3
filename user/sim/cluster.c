#include "sim/cluster.h"

#include "base/nanos.h"
#include "hlctrace.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SLOTS = 2 * CLUSTER_NODES,
    OVERSTAYED_SLOT = 3,
    TOKEN_LAPS = 30,
    TOKEN_HOLD_MS = 5,
    LEAD_MS = 100,
};

static void sleep_until(int64_t time_ns)
{
    struct timespec until = {time_ns / SECOND, time_ns % SECOND};

    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}

static void hold_until(int64_t time_ns)
{
    HLCTRACE_SET(holding, 1);
    sleep_until(time_ns);
    HLCTRACE_SET(holding, 0);
}

static void take_slots(int node, int64_t epoch_ns)
{
    for (int slot = node; slot < SLOTS; slot += CLUSTER_NODES) {
        int64_t start_ns = epoch_ns + slot * (CLUSTER_SLOT_MS * MILLISECOND);

        sleep_until(start_ns);
        hold_until(start_ns +
                   (slot == OVERSTAYED_SLOT ? CLUSTER_OVERSTAY_MS : CLUSTER_HOLD_MS) * MILLISECOND);
    }
}

static void pass_token(int node, int from, int to)
{
    char token = 'T';

    for (int lap = 0; lap < TOKEN_LAPS; lap++) {
        if ((node || lap) && recv(from, &token, 1, 0) != 1)
            return;
        hold_until(time_now(CLOCK_MONOTONIC) + TOKEN_HOLD_MS * MILLISECOND);
        if ((node < CLUSTER_NODES - 1 || lap < TOKEN_LAPS - 1) && send(to, &token, 1, MSG_NOSIGNAL) != 1)
            return;
    }
}

/* The signal that releases a node carries the time at which the protocol begins. */
static _Noreturn void run_node(enum cluster_protocol protocol, int node, pid_t parent,
                               const sigset_t *release, int links[CLUSTER_NODES][2])
{
    siginfo_t signal;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
        _exit(1);
    while (sigwaitinfo(release, &signal) < 0)
        continue;
    if (protocol == CLUSTER_TIME_SLOTS)
        take_slots(node, (int64_t)(intptr_t)signal.si_value.sival_ptr);
    else
        pass_token(node, links[node][0], links[(node + 1) % CLUSTER_NODES][1]);
    _exit(0);
}

int cluster_start(enum cluster_protocol protocol, struct cluster *cluster, struct error *error)
{
    int links[CLUSTER_NODES][2];
    int linked = 0;
    pid_t parent = getpid();
    sigset_t release;
    sigset_t before;
    int status = 0;

    *cluster = (struct cluster){0};
    while (linked < CLUSTER_NODES && !socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, links[linked]))
        linked++;
    if (linked < CLUSTER_NODES)
        status = error_errno(error, "cannot connect the demo's processes");
    sigemptyset(&release);
    sigaddset(&release, SIGUSR1);
    sigprocmask(SIG_BLOCK, &release, &before);
    for (int node = 0; node < CLUSTER_NODES && !status; node++) {
        cluster->pids[node] = fork();
        if (cluster->pids[node] < 0)
            status = error_errno(error, "cannot start the demo's processes");
        else if (!cluster->pids[node])
            run_node(protocol, node, parent, &release, links);
    }
    sigprocmask(SIG_SETMASK, &before, NULL);
    while (linked--) {
        close(links[linked][0]);
        close(links[linked][1]);
    }
    if (status)
        cluster_stop(cluster);
    return status;
}

void cluster_release(const struct cluster *cluster)
{
    union sigval epoch = {.sival_ptr = (void *)(intptr_t)(time_now(CLOCK_MONOTONIC) + LEAD_MS * MILLISECOND)};

    for (int node = 0; node < CLUSTER_NODES; node++)
        sigqueue(cluster->pids[node], SIGUSR1, epoch);
}

void cluster_stop(struct cluster *cluster)
{
    for (int node = 0; node < CLUSTER_NODES; node++) {
        if (cluster->pids[node] > 0) {
            kill(cluster->pids[node], SIGKILL);
            waitpid(cluster->pids[node], NULL, 0);
        }
        cluster->pids[node] = 0;
    }
}
