/* Shared by the programs that the tests of probe specs trace. Each says "ready", waits for a line, does its
 * calls, and exits. */
#pragma once

#include <stdio.h>

/* Keeps a function whole and called, as if it were in a file of its own. */
#ifdef __clang__
#define APART __attribute__((noinline, weak))
#else
#define APART __attribute__((noipa))
#endif

#define USE(value) __asm__ volatile("" : : "r"(value) : "memory")

static inline void await_start(void)
{
    puts("ready");
    fflush(stdout);
    for (int c = 0; c != '\n' && c != EOF;)
        c = getchar();
}
