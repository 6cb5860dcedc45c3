/* The traced side of the overhead benchmark and the soak. It answers each line of input with the number of
 * operations that it made, and the nanoseconds of CPU time that they took.
 *
 *   update N, store N     calls of an ordinary function, and of one that is a single store
 *   getppid N, write N    system calls
 *   flood SECONDS         updates as fast as they go
 *   churn SECONDS         updates from two threads, and from a forked child now and then
 *   talk SECONDS          messages between two threads, over one new connection after another */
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
    BURSTS_PER_FORK = 2000,
    /* The soak must leave hlctrace time to keep up, or its memory would only show the backlog. */
    BURST_PAUSE_US = 2000,
    CONNECTION_PAUSE_US = 5000,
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

static pthread_t start(void *(*body)(void *), long argument)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, body, (void *)argument))
        abort();
    return thread;
}

static void *update_and_fork(void *deadline_ns)
{
    long count = 0;

    for (long burst = 1; time_ns(CLOCK_MONOTONIC) < (long)deadline_ns; burst++) {
        pid_t child = burst % BURSTS_PER_FORK ? -1 : fork();

        count += update(BURST);
        if (!child)
            _exit(0);
        if (child > 0 && waitpid(child, NULL, 0) == child)
            count += BURST;
        usleep(BURST_PAUSE_US);
    }
    return (void *)count;
}

static long churn(long deadline_ns)
{
    pthread_t other = start(update_and_fork, deadline_ns);
    void *own_count = update_and_fork((void *)deadline_ns), *other_count;

    pthread_join(other, &other_count);
    return (long)own_count + (long)other_count;
}

static void *echo(void *socket_fd)
{
    char byte;

    while (read((int)(long)socket_fd, &byte, 1) == 1 && write((int)(long)socket_fd, &byte, 1) == 1)
        continue;
    close((int)(long)socket_fd);
    return NULL;
}

static long talk(long deadline_ns)
{
    long count = 0;
    char byte = 0;
    int ends[2];

    while (time_ns(CLOCK_MONOTONIC) < deadline_ns && !socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) {
        pthread_t peer = start(echo, ends[1]);

        for (int i = 0; i < BURST && write(ends[0], &byte, 1) == 1 && read(ends[0], &byte, 1) == 1; i++)
            count += 2;
        close(ends[0]);
        pthread_join(peer, NULL);
        usleep(CONNECTION_PAUSE_US);
    }
    return count;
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
    if (is(line, "churn"))
        return churn(time_ns(CLOCK_MONOTONIC) + number * SECOND);
    if (is(line, "talk"))
        return talk(time_ns(CLOCK_MONOTONIC) + number * SECOND);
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
