/* Probes on 5-byte nops, in functions that keep a value in the red zone. A forked child calls them too. */
#include "target.h"

#include <sys/sdt.h>
#include <sys/wait.h>
#include <unistd.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

/* clang-format off */
#undef _SDT_NOP
#define _SDT_NOP .long 0x00441f0f; .byte 0 // NOLINT(bugprone-reserved-identifier)

/* The value is just below the stack pointer, where a call would put its return address. */
#define KEEP_ACROSS(code, value)                                                                             \
    __asm__ volatile("mov %%rdi, -8(%%rsp)\n" code "mov -8(%%rsp), %%rdi" : "+D"(value) : : "memory")

APART long followed(long value)
{
    KEEP_ACROSS(STAP_PROBE_ASM(nop, followed, -8@%%rdi), value);
    return value;
}

/* A jump leads to the instruction after the nop, so the probe cannot move there. */
APART long hemmed_in(long value)
{
    KEEP_ACROSS("test %%rdi, %%rdi; jz 1f\n" STAP_PROBE_ASM(nop, hemmed_in, -8@%%rdi) "1:", value);
    return value;
}
/* clang-format on */

long starts_with_nop(long value);
__asm__(".text\n.globl starts_with_nop\n.type starts_with_nop, @function\nstarts_with_nop:\n"
        ".byte 0x0f, 0x1f, 0x44, 0, 0; mov %rdi, %rax; ret\n.size starts_with_nop, . - starts_with_nop");

static int count_wrong(void)
{
    int wrong = 0;

    for (long i = 0; i < 4; i++)
        wrong += (followed(i) != i) + (hemmed_in(i) != i) + (starts_with_nop(i) != i);
    return wrong;
}

int main(void)
{
    await_start();

    int status = count_wrong();

    if (status)
        return status;
    if (!fork())
        return count_wrong();
    wait(&status);
    return status != 0;
}
