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

static bool set_debug_register(pid_t pid, int number, uint64_t value)
{
    return !ptrace(PTRACE_POKEUSER, pid, offsetof(struct user, u_debugreg) + number * sizeof(long), value);
}

/* Debug register 7 enables register 0 with its lowest bit; zeros elsewhere make that a breakpoint on code. */
static bool break_at(pid_t pid, uint64_t address)
{
    return set_debug_register(pid, 0, address) && set_debug_register(pid, 7, address != 0);
}

static uint64_t instruction_pointer(pid_t pid)
{
    return ptrace(PTRACE_PEEKUSER, pid, offsetof(struct user, regs.rip), 0);
}

static struct report run_to_entry(pid_t pid, int gate_fd)
{
    uint64_t entry = 0;
    int status = 0, code;

    /* Should the helper itself be killed, a command that has not started is better than one that traps. */
    if (ptrace(PTRACE_SEIZE, pid, 0, PTRACE_O_TRACEEXEC | PTRACE_O_EXITKILL) ||
        send(gate_fd, "", 1, MSG_NOSIGNAL) != 1)
        return (struct report){REPORT_CANNOT_TRACE, errno};
    while (await(pid, &status, __WALL) == pid && WIFSTOPPED(status)) {
        int event = status >> 16, signal_number = WSTOPSIG(status);

        if (event == PTRACE_EVENT_EXEC) {
            entry = loader_auxiliary(pid, AT_ENTRY);
            if (!entry || entry == instruction_pointer(pid))
                return (struct report){REPORT_HELD, 0};
            if (!break_at(pid, entry))
                return (struct report){REPORT_CANNOT_TRACE, errno};
        } else if (!event && signal_number == SIGTRAP && entry && instruction_pointer(pid) == entry) {
            return break_at(pid, 0) ? (struct report){REPORT_HELD, 0}
                                    : (struct report){REPORT_CANNOT_TRACE, errno};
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
