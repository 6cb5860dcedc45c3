/* USDT probes with a semaphore, and with each form of operand. */
#define _SDT_HAS_SEMAPHORES 1

#include "target.h"

#include <sys/sdt.h>

#define SEMAPHORE __attribute__((section(".probes"), used)) volatile unsigned short

SEMAPHORE raft_elected_semaphore, raft_forms_semaphore, raft_load_semaphore;

int table[4] = {10, -20, 30, -40};

/* Written out, because which form a compiler picks for an operand is its own affair. */
static __attribute__((noinline)) void fire_forms(const int *base, long index, long word)
{
    /* clang-format off */
    __asm__ volatile(STAP_PROBE_ASM(raft, forms,
                                    -4@$-5 -1@%%al 1@%%ah -4@4(%%rdi) -4@-4(%%rdi,%%rsi,4) -4@8+table(%%rip) 2@%%ax 8@%%rax)
                     : : "D"(base), "S"(index), "a"(word) : "memory");
    /* clang-format on */
}

int main(int argc, char **argv)
{
    (void)argv;
    await_start();
    if (raft_elected_semaphore) {
        STAP_PROBE2(raft, elected, -argc, 4000000000U);
        STAP_PROBE2(raft, elected, argc + 1, 0U);
    }
    STAP_PROBE1(raft, load, argc * 1.5);
    fire_forms(table, 4, 0x1234581fe);
    return 0;
}
