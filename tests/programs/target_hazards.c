/* A function whose return takes a uretprobe, and with each -D one thing that the program could then die of.
 */
#include "target.h"

#include <dlfcn.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <ucontext.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

APART int dispatch(int (*handler)(int), int value)
{
    return handler(value);
}

/* Compilers restore the stack pointer in such frames, and that is no switch. */
static __attribute__((noinline)) int sums_in_a_sized_frame(int count)
{
    _Alignas(64) volatile int total = 0;

    for (int round = 1; round <= count; round++) {
        volatile int items[round]; /* NOLINT(clang-diagnostic-vla) */

        items[round - 1] = round;
        total += items[round - 1];
    }
    return total;
}

#if defined(USES)
void (*volatile used)(void) = (void (*)(void))USES;
#elif defined(SWITCHES)
__asm__(".text\n.type hop, @function\nhop: mov %rsp, (%rdi); " SWITCHES "; ret\n.size hop, . - hop");
#elif defined(CONFINED)
#include <seccomp.h>

/* Kills the program at a uretprobe's system call, on a kernel that lets the filter see it. */
static __attribute__((constructor)) void confine(void)
{
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);

    seccomp_rule_add(filter, SCMP_ACT_KILL_PROCESS, 335, 0);
    seccomp_load(filter);
}
#elif defined(CARRIES)
const char *volatile carried = CARRIES;
#endif

#ifdef ALTERNATE_STACK
static void handle(int signal_number)
{
    USE(dispatch(abs, signal_number));
}

/* The handler's frames lie above that of the open call, which the kernel then takes for dead. */
static void signal_during_a_call(void)
{
    char stack[1 << 16];

    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof(stack)}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handle, .sa_flags = SA_ONSTACK}, NULL);
    USE(dispatch(raise, SIGUSR1));
}
#endif

int main(void)
{
    await_start();
#ifdef ALTERNATE_STACK
    signal_during_a_call();
#endif
    return dispatch(sums_in_a_sized_frame, 4) != 10 || dispatch(abs, -3) != 3;
}
