#include "target/harm/kernel_traits.h"

#include "base/alloc.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

/* Outside the kernel's own trampolines these do nothing but fail, the first with a SIGILL. */
enum {
    SYSCALL_URETPROBE = 335,
    SYSCALL_UPROBE = 336,
};

/* The child's exit status. */
enum {
    HAS_UPROBE_CALL = 1 << 0,
    HAS_URETPROBE_CALL = 1 << 1,
    FILTER_APPLIES = 1 << 2,
};

static void do_nothing(int signal_number)
{
    (void)signal_number;
}

static bool filter_applies(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYSCALL_URETPROBE, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EDOM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(steps), steps}) ||
           (syscall(SYSCALL_URETPROBE) < 0 && errno == EDOM);
}

static bool has_call(long number)
{
    return syscall(number) >= 0 || errno != ENOSYS;
}

/* A filter that we are under ourselves, as in a container, can answer for the kernel that there is no such
 * call. Then only the version is left to go by. */
static bool may_hide_uretprobe_call(void)
{
    struct utsname system;

    return prctl(PR_GET_SECCOMP) && (uname(&system) || strverscmp(system.release, "6.11") >= 0);
}

static _Noreturn void try_in_child(void)
{
    sigset_t others;
    int found = 0;

    sigaction(SIGILL, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    sigfillset(&others);
    sigdelset(&others, SIGILL);
    sigprocmask(SIG_SETMASK, &others, NULL);
    if (has_call(SYSCALL_UPROBE))
        found |= HAS_UPROBE_CALL;
    if (has_call(SYSCALL_URETPROBE))
        found |= HAS_URETPROBE_CALL | (filter_applies() ? FILTER_APPLIES : 0);
    else if (may_hide_uretprobe_call())
        found |= FILTER_APPLIES;
    _exit(found);
}

struct kernel_traits kernel_traits_find(void)
{
    pid_t child = fork(), ended = -1;
    int status = 0;

    if (!child)
        try_in_child();
    while (child > 0 && (ended = waitpid(child, &status, 0)) < 0 && errno == EINTR)
        continue;

    int found = ended > 0 && WIFEXITED(status) ? WEXITSTATUS(status) : HAS_UPROBE_CALL | FILTER_APPLIES;

    return (struct kernel_traits){.calls_from_nops = found & HAS_UPROBE_CALL,
                                  .filters_uretprobes = found & FILTER_APPLIES,
                                  .breaks_shadow_stacks = !(found & HAS_URETPROBE_CALL)};
}
