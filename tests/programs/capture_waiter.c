/* Has functions whose returns are hard to see, and answers each line of its input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PROBED __attribute__((noinline, used))

static volatile long sink;

/* These say that they have begun, and wait for a line. */
PROBED static long await_line(long value)
{
    char line[64];

    puts("waiting");
    return fgets(line, sizeof(line), stdin) ? value : -1;
}

static long (*volatile call_await_line)(long) = await_line;

/* A tail call through a pointer takes a uretprobe. */
PROBED long hand_over(long value);
PROBED long hand_over(long value)
{
    return call_await_line(value);
}

PROBED static long identity(long value)
{
    return value;
}

static long (*volatile call_identity)(long) = identity;

PROBED static long wait_first(long value)
{
    return call_identity(call_await_line(value));
}

static long (*volatile call_wait_first)(long) = wait_first;
static long (*volatile call_descend)(long);

PROBED static long descend(long depth)
{
    if (depth > 1)
        sink = call_descend(depth - 1);
    return call_identity(depth);
}

static long (*volatile call_nest)(long);

/* Unlike descend, it leaves by its own `ret`. */
PROBED static long nest(long depth)
{
    if (depth > 1)
        sink = call_nest(depth - 1);
    return depth;
}

int main(void)
{
    char line[64];

    call_descend = descend;
    call_nest = nest;
    setvbuf(stdout, NULL, _IOLBF, 0);
    while (fgets(line, sizeof(line), stdin)) {
        long number = strtol(line + strcspn(line, " "), NULL, 10);

        if (!strncmp(line, "hand_over", strlen("hand_over")))
            sink = hand_over(number);
        else if (!strncmp(line, "wait_first", strlen("wait_first")))
            sink = call_wait_first(number);
        else if (!strncmp(line, "descend", strlen("descend")))
            sink = call_descend(number);
        else if (!strncmp(line, "nest", strlen("nest")))
            sink = call_nest(number);
        puts("done");
    }
}
