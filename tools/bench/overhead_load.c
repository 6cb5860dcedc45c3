/* The traced side of the overhead benchmark and the soak. It answers each line of input with the number of
 * operations that it made, and the nanoseconds of CPU time that they took.
 *
 *   update N, store N     calls of an ordinary function, and of one that is a single store
 *   getppid N, write N    system calls
 *   flood SECONDS         updates as fast as they go
 *   mix SECONDS           updates from two threads, with messages between them, and a fork now and then */
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000L

enum {
    BURST = 100,
    BURSTS_PER_FORK = 500,
};

struct node {
    long term, votes;
};

__attribute__((noinline)) static void node_forget_votes(struct node *node)
{
    *(volatile long *)&node->votes = 0;
}

static void (*volatile forget_votes)(struct node *) = node_forget_votes;

__attribute__((noinline, used)) static void node_set_term(struct node *node, long term)
{
    if (term < node->term)
        forget_votes(node);
    node->term = term;
}

__attribute__((noinline, used)) static void node_store_term(struct node *node, long term)
{
    node->term = term;
}

static void (*volatile set_term)(struct node *, long) = node_set_term;
static void (*volatile store_term)(struct node *, long) = node_store_term;

static long time_ns(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

static long update(long count)
{
    static _Thread_local struct node node;

    for (long i = 0; i < count; i++)
        set_term(&node, node.term + 1);
    return count;
}

static void *answer_bursts(void *socket_fd)
{
    long count = 0;
    char byte;

    while (read((int)(long)socket_fd, &byte, 1) == 1 && write((int)(long)socket_fd, &byte, 1) == 1)
        count += update(BURST);
    return (void *)count;
}

static long mix(long deadline_ns)
{
    long count = 0;
    pthread_t peer;
    void *peer_count;
    int ends[2];
    char byte = 0;

    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) ||
        pthread_create(&peer, NULL, answer_bursts, (void *)(long)ends[1]))
        abort();
    for (long burst = 1; time_ns(CLOCK_MONOTONIC) < deadline_ns; burst++) {
        if (write(ends[0], &byte, 1) != 1 || read(ends[0], &byte, 1) != 1)
            abort();
        count += update(BURST);
        if (burst % BURSTS_PER_FORK)
            continue;
        if (!fork())
            _exit(update(BURST) != BURST);
        wait(NULL);
        count += BURST;
    }
    close(ends[0]);
    pthread_join(peer, &peer_count);
    close(ends[1]);
    return count + (long)peer_count;
}

static bool is(const char *line, const char *word)
{
    return !strncmp(line, word, strlen(word));
}

static long run(const char *line, long number, int null_fd)
{
    struct node node;
    long count = 0;

    if (is(line, "update"))
        return update(number);
    if (is(line, "mix"))
        return mix(time_ns(CLOCK_MONOTONIC) + number * SECOND);
    if (is(line, "flood"))
        for (long deadline_ns = time_ns(CLOCK_MONOTONIC) + number * SECOND;
             time_ns(CLOCK_MONOTONIC) < deadline_ns;)
            count += update(BURST);
    else if (is(line, "store"))
        for (; count < number; count++)
            store_term(&node, count);
    else if (is(line, "getppid"))
        while (count < number)
            count += getppid() >= 0;
    else if (is(line, "write"))
        while (count < number && write(null_fd, "", 1) == 1)
            count++;
    return count;
}

int main(void)
{
    int null_fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
    char line[64];

    while (fgets(line, sizeof(line), stdin)) {
        long start_ns = time_ns(CLOCK_THREAD_CPUTIME_ID);
        long count = run(line, strtol(line + strcspn(line, " "), NULL, 10), null_fd);

        printf("%ld %ld\n", count, time_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns);
        fflush(stdout);
    }
    return 0;
}
