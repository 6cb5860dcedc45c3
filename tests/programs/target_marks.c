/* Annotations of every form. Built as C and as C++, and with -DLIBRARY as the half that has set_remote. */
#include "hlctrace.h"
#include "target.h"

#include <stdbool.h>
#include <stdint.h>

void set_remote(int16_t value);
void never_called(int value);

#ifdef __cplusplus
#define SHARED inline
#else
#define SHARED static
#endif

/* In C++ each file has a copy, and the linker drops all but one. */
SHARED __attribute__((noinline)) void set_shared(unsigned value)
{
    HLCTRACE_UPDATES(shared, value);
}

#if defined(LIBRARY) || !defined(EXECUTABLE)
void set_remote(int16_t value)
{
    HLCTRACE_UPDATES(remote, value);
    set_shared(1);
}
#endif

#ifndef LIBRARY
enum role {
    LOST = -1
};

static struct {
    int bits : 4;
    uint8_t byte;
} state;

static inline __attribute__((always_inline)) void set_inlined(int value)
{
    HLCTRACE_UPDATES(inlined, value);
}

void never_called(int value)
{
    HLCTRACE_SET(dead, value);
}

int main(int argc, char **argv)
{
    int one = argc, calls = 0;

    await_start();
    set_inlined(-one);
    set_inlined(2);
    set_remote((int16_t)(-300 * one));
    set_shared(4000000000U * one);
    HLCTRACE_ASSIGN(bits, state.bits, -3 * one);
    HLCTRACE_ASSIGN(byte, state.byte, (uint8_t)(255 * one));
    HLCTRACE_SET(once, ++calls);
    HLCTRACE_SET2(flag, (bool)argv, role, LOST);
    HLCTRACE_SET3(least, INT64_MIN, most, INT64_MAX, pointer, argv[argc]);
    HLCTRACE_SET4(a, one, b, one + 1, c, -5000000000 * one, d, state.bits);
    return calls != 1 || state.byte != 255;
}
#endif
