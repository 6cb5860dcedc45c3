/* Functions that end in jumps to others. Those in assembler have shapes that a compiler seldom chooses. */
#include "target.h"

#include <pthread.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

#define FUNCTION(name, code)                                                                                 \
    long name(long);                                                                                         \
    __asm__(".pushsection .text\n.globl " #name "\n.type " #name ", @function\n" #name                       \
            ":\n.cfi_startproc\n" code "\n.cfi_endproc\n.size " #name ", . - " #name "\n.popsection")

FUNCTION(negate, "mov %rdi, %rax; neg %rax; ret");
FUNCTION(negate_if_below_5, "cmp $5, %rdi; jl negate; mov %rdi, %rax; ret");
FUNCTION(only_jumps, "jmp negate_if_below_5");
FUNCTION(only_returns, "ret");
FUNCTION(count_down, "1: sub $10, %rdi; jg 1b; mov %rdi, %rax; ret");
FUNCTION(enters_a_loop, "inc %rdi; jmp count_down");

/* Switches whose second case is in a cold part, which has no name once the file is stripped. */
#define SWITCH(name, cold_code, first)                                                                       \
    FUNCTION(name, first "lea 3f(%rip), %rdx; movslq (%rdx,%rdi,4), %rax; add %rdx, %rax; jmp *%rax\n"       \
                         "1: mov $10, %eax; 2: ret\n"                                                        \
                         ".pushsection .rodata\n3: .long 1b - 3b, 4f - 3b\n.popsection");                    \
    __asm__(".pushsection .text.unlikely\n.cfi_startproc\n4: " cold_code "\n.cfi_endproc\n.popsection")

SWITCH(has_detour, "mov $11, %eax; jmp 2b", "cmp $1, %rdi; ja 4f\n");
SWITCH(returns_from_afar, "mov $11, %eax; ret", "");

static void (*volatile pause_call)(long value);

APART long callee(long value)
{
    if (pause_call)
        pause_call(value);
    return 2 * value;
}

APART long probed(long value)
{
    return callee(value + 1);
}

static void shapes(void)
{
    USE(only_jumps(3));
    USE(negate(100));
    USE(only_jumps(7));
    USE(negate_if_below_5(4));
    USE(enters_a_loop(34));
    USE(count_down(21));
    for (long value = 0; value < 3; value++)
        USE(has_detour(value));
    for (long value = 1; value < 4; value++)
        USE(only_returns(value));
}

static void descend(long value)
{
    if (value < 200)
        USE(probed(value));
}

static jmp_buf escape;

static void leave(long value)
{
    if (value == 2)
        longjmp(escape, 1);
}

/* The callee is then called at the same depth as the call that was abandoned. */
static void abandon(void)
{
    pause_call = leave;
    if (!setjmp(escape))
        USE(probed(1));
    USE(callee(5));
    USE(probed(7));
}

static ucontext_t home, fibers[2];
static int current;

static void yield(long value)
{
    (void)value;
    swapcontext(&fibers[current], &home);
}

static void run_fiber(void)
{
    if (current ? callee(20) != 40 : probed(10) != 22)
        abort();
}

static void interleave(void)
{
    static char stacks[2][1 << 16];

    pause_call = yield;
    for (int i = 0; i < 2; i++) {
        getcontext(&fibers[i]);
        fibers[i].uc_stack = (stack_t){.ss_sp = stacks[i], .ss_size = sizeof(stacks[i])};
        fibers[i].uc_link = &home;
        makecontext(&fibers[i], run_fiber, 0);
    }
    for (int i = 0; i < 4; i++) {
        current = i % 2;
        swapcontext(&home, &fibers[current]);
    }
}

static void *call_directly(void *unused)
{
    for (int i = 0; i < 500; i++)
        USE(callee(-1));
    return unused;
}

static void compete(void)
{
    pthread_t other;

    pthread_create(&other, NULL, call_directly, NULL);
    for (int i = 0; i < 500; i++)
        USE(probed(i));
    pthread_join(other, NULL);
}

static void await_inside(long value)
{
    (void)value;
    await_start();
}

int main(int argc, char **argv)
{
    const char *scene = argc > 1 ? argv[1] : "";

    if (!strcmp(scene, "in-flight")) {
        pause_call = await_inside;
        return probed(1) != 4;
    }
    await_start();
    if (!strcmp(scene, "deep")) {
        pause_call = descend;
        descend(0);
    } else if (!strcmp(scene, "longjmp")) {
        abandon();
    } else if (!strcmp(scene, "fibers")) {
        interleave();
    } else if (!strcmp(scene, "threads")) {
        compete();
    } else {
        shapes();
    }
    return 0;
}
