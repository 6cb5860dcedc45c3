/* Functions that gcc -O2 clones, splits, inlines and folds. */
#include "target.h"

#include <stdlib.h>

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

struct pair {
    int first, second;
};

volatile int sink;

static __attribute__((noinline)) void constant_first(int always_three, int value)
{
    sink = always_three * value;
}

static __attribute__((noinline)) void takes_field(const struct pair *pair, int value)
{
    sink = pair->second + value;
}

static void vanishes(int value)
{
    sink = value;
}

void always_inlined(int value)
{
    sink = value + 2;
}

void sometimes_inlined(int value)
{
    sink = value + 1;
}

static void splits(int value)
{
    if (__builtin_expect(value < 100, 1))
        return;
    for (int i = 0; i < value; i++)
        printf("%d %d %d %d\n", i, sink, sink, sink);
    printf("%d %d %d %d\n", sink, sink, sink, sink);
    printf("%d %d %d\n", sink, sink, sink);
}

APART __attribute__((cold)) void complain(void)
{
    puts("rare");
}

APART int has_cold_part(int value)
{
    if (value < 0) {
        complain();
        return sink - value;
    }
    puts("usual");
    return value;
}

APART int switches(int value)
{
    switch (value) {
    case 0:
        return sink + 10;
    case 1:
        return sink * 3 + 11;
    case 2:
        return (sink ^ 5) + 7;
    case 3:
        return sink * sink + 13;
    case 4:
        return 14 - sink;
    default:
        return -1;
    }
}

APART void never_returns(void)
{
    exit(0);
}

void (*volatile pointers[])(int) = {sometimes_inlined, splits};

int main(int argc, char **argv)
{
    struct pair pair = {argc, argc + 1};

    (void)argv;
    await_start();
    constant_first(3, argc + 10);
    constant_first(3, -argc);
    takes_field(&pair, argc + 20);
    vanishes(argc);
    always_inlined(argc);
    sometimes_inlined(argc);
    pointers[0](55);
    splits(argc);
    splits(argc + sink % 2);
    sink = 0;
    USE(has_cold_part(4));
    USE(has_cold_part(-6));
    for (int i = 0; i < 6; i++)
        USE(switches(i));
    never_returns();
}
