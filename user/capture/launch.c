#include "capture/launch.h"

#include "capture/loader.h"

#include <elf.h>
#include <fcntl.h>
#include <signal.h>
#include <stddef.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#define INT3 0xcc

/* What the helper tells hlctrace. */
struct report {
    enum {
        REPORT_HELD,
        REPORT_CANNOT_TRACE,
        REPORT_CANNOT_RUN,
        REPORT_ENDED,
    } kind;
    int code; /* an errno, or a wait status */
};

static bool receive(int fd, void *bytes, size_t size)
{
    ssize_t got;

    do
        got = read(fd, bytes, size);
    while (got < 0 && errno == EINTR);
    return got == (ssize_t)size;
}

static pid_t await(pid_t pid, int *wait_status, int flags)
{
    pid_t found;

    do
        found = waitpid(pid, wait_status, flags);
    while (found < 0 && errno == EINTR);
    return found;
}

/* The gate opens once the helper traces us. If exec fails, its errno goes back the same way. */
static _Noreturn void become_command(const char *const *words, bool divert_stdout, int gate_fd)
{
    char go;

    if (receive(gate_fd, &go, sizeof(go))) {
        if (!divert_stdout || dup2(STDERR_FILENO, STDOUT_FILENO) >= 0)
            execvp(words[0], (char *const *)words);

        int code = errno;

        send(gate_fd, &code, sizeof(code), MSG_NOSIGNAL);
    }
    _exit(127);
}

/* A debug register would leave the code alone, but some hypervisors accept one and never fire it. */
struct breakpoint {
    uint64_t address; /* 0 until it is planted */
    uint64_t original;
};

static bool plant(pid_t pid, uint64_t address, struct breakpoint *breakpoint)
{
    errno = 0;
    *breakpoint = (struct breakpoint){address, ptrace(PTRACE_PEEKTEXT, pid, address, 0)};
    return !errno && !ptrace(PTRACE_POKETEXT, pid, address, (breakpoint->original & ~UINT64_C(0xff)) | INT3);
}

static bool uproot(pid_t pid, const struct breakpoint *breakpoint)
{
    return !ptrace(PTRACE_POKETEXT, pid, breakpoint->address, breakpoint->original);
}

/* A library's constructor has forked, and the child has a copy of the breakpoint. */
static void free_child(pid_t pid, const struct breakpoint *breakpoint)
{
    unsigned long child;

    if (ptrace(PTRACE_GETEVENTMSG, pid, 0, &child) || await((pid_t)child, NULL, __WALL) < 0)
        return;
    uproot((pid_t)child, breakpoint);
    ptrace(PTRACE_DETACH, child, 0, 0);
}

static struct report held_if(bool done)
{
    return done ? (struct report){REPORT_HELD, 0} : (struct report){REPORT_CANNOT_TRACE, errno};
}

static struct report run_to_entry(pid_t pid, int gate_fd)
{
    const size_t rip_offset = offsetof(struct user, regs.rip);
    struct breakpoint breakpoint = {0};
    int status = 0, code;

    /* Should the helper itself be killed, a command that has not started is better than one that traps. */
    if (ptrace(PTRACE_SEIZE, pid, 0, PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK | PTRACE_O_EXITKILL) ||
        send(gate_fd, "", 1, MSG_NOSIGNAL) != 1)
        return held_if(false);
    while (await(pid, &status, __WALL) == pid && WIFSTOPPED(status)) {
        int event = status >> 16, signal_number = WSTOPSIG(status);
        uint64_t rip = ptrace(PTRACE_PEEKUSER, pid, rip_offset, 0);

        if (event == PTRACE_EVENT_EXEC) {
            uint64_t entry = loader_auxiliary(pid, AT_ENTRY);

            if (!entry || entry == rip)
                return held_if(true);
            if (!plant(pid, entry, &breakpoint))
                return held_if(false);
        } else if (event == PTRACE_EVENT_FORK) {
            free_child(pid, &breakpoint);
        } else if (!event && signal_number == SIGTRAP && rip == breakpoint.address + 1) {
            return held_if(uproot(pid, &breakpoint) &&
                           !ptrace(PTRACE_POKEUSER, pid, rip_offset, breakpoint.address));
        }
        if (event == PTRACE_EVENT_STOP && signal_number != SIGTRAP)
            ptrace(PTRACE_LISTEN, pid, 0, 0);
        else
            ptrace(PTRACE_CONT, pid, 0, event ? 0 : signal_number);
    }
    if (recv(gate_fd, &code, sizeof(code), MSG_DONTWAIT) == sizeof(code))
        return (struct report){REPORT_CANNOT_RUN, code};
    return (struct report){REPORT_ENDED, status};
}

/* It lets go when hlctrace closes its end, or dies. */
static _Noreturn void become_helper(pid_t pid, int gate_fd, int parent_fd)
{
    sigset_t all;
    char never;

    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);

    struct report report = run_to_entry(pid, gate_fd);

    send(parent_fd, &report, sizeof(report), MSG_NOSIGNAL);
    if (report.kind == REPORT_HELD) {
        ptrace(PTRACE_SETOPTIONS, pid, 0, 0);
        receive(parent_fd, &never, sizeof(never));
        ptrace(PTRACE_DETACH, pid, 0, 0);
    }
    _exit(0);
}

static int explain(const char *name, const struct report *report, struct error *error)
{
    if (report->kind == REPORT_CANNOT_RUN)
        return error_set(error, report->code, "cannot run '%s': %s", name, strerror(report->code));
    if (report->kind == REPORT_CANNOT_TRACE)
        return error_set(
            error, report->code,
            "cannot hold '%s' until the probes are live: ptrace: %s; start it yourself and use -p", name,
            strerror(report->code));
    if (WIFSIGNALED(report->code))
        return error_set(error, ECHILD, "'%s' was killed before it had started: %s", name,
                         strsignal(WTERMSIG(report->code)));
    return error_set(error, ECHILD, "'%s' exited with status %d while its libraries were being loaded", name,
                     WEXITSTATUS(report->code));
}

/* Forks, and leaves each side one end of a new channel. */
static pid_t fork_with_channel(int *fd)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
        return -1;

    pid_t pid = fork();
    int code = errno;

    close(ends[pid != 0]);
    *fd = ends[pid == 0];
    if (pid < 0)
        close(*fd);
    errno = code;
    return pid;
}

int launch_start(const char *const *words, bool divert_stdout, struct launch *launch, struct error *error)
{
    struct report report;
    int gate_fd, status = 0;
    pid_t pid = fork_with_channel(&gate_fd);

    *launch = (struct launch){0};
    if (pid < 0)
        return error_errno(error, "cannot start a process for '%s'", words[0]);
    if (!pid)
        become_command(words, divert_stdout, gate_fd);
    launch->pid = pid;
    launch->helper = fork_with_channel(&launch->helper_fd);
    if (!launch->helper)
        become_helper(pid, gate_fd, launch->helper_fd);
    if (launch->helper < 0)
        status = error_errno(error, "cannot start a process to hold '%s'", words[0]);
    close(gate_fd);
    if (!status && !receive(launch->helper_fd, &report, sizeof(report)))
        status = error_set(error, ECHILD, "the process that was to hold '%s' was killed", words[0]);
    if (!status && report.kind != REPORT_HELD)
        status = explain(words[0], &report, error);
    if (status)
        launch_abandon(launch);
    return status;
}

void launch_release(struct launch *launch)
{
    if (launch->helper > 0) {
        close(launch->helper_fd);
        await(launch->helper, NULL, 0);
    }
    launch->helper = 0;
}

void launch_abandon(struct launch *launch)
{
    if (!launch->helper)
        return;
    kill(launch->pid, SIGKILL);
    launch_release(launch);
    await(launch->pid, NULL, 0);
    launch->pid = 0;
}

bool launch_reap(struct launch *launch, bool exited, int *wait_status)
{
    return await(launch->pid, wait_status, exited ? 0 : WNOHANG) == launch->pid;
}
