/* Does what it is told, first by its arguments and then by its input, and answers each line with a number.
 * Some commands take another command, and say where to run it. */
#include <fcntl.h>
#include <linux/sched.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROBED __attribute__((noinline, used))

enum {
    LINE_BYTES = 512,
    THREADS_MAX = 16,
};

long level = 5;
static volatile long sink;

static struct {
    sem_t asked, done;
    const char *command;
    long answer;
} worker;

static long run(const char *command);

PROBED static void set_value(long value)
{
    sink = value;
}

PROBED static void set_pair(long first, long second)
{
    sink = first - second;
}

PROBED static void point_at(const long *place)
{
    sink = (long)place;
}

PROBED static long triple(long value)
{
    return sink = 3 * value;
}

/* Calls go through these, so that the compiler makes no copies of the functions. */
static void (*volatile call_set_value)(long) = set_value;
static void (*volatile call_set_pair)(long, long) = set_pair;
static void (*volatile call_point_at)(const long *) = point_at;
static long (*volatile call_triple)(long) = triple;

static void *run_in_thread(void *command)
{
    return (void *)run(command);
}

static pthread_t start(void *(*body)(void *), const void *argument)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, body, (void *)argument))
        abort();
    return thread;
}

static long in_threads(long count, const char *command)
{
    pthread_t threads[THREADS_MAX];
    void *answer = NULL;

    for (long i = 0; i < count && i < THREADS_MAX; i++)
        threads[i] = start(run_in_thread, command);
    for (long i = 0; i < count && i < THREADS_MAX; i++)
        pthread_join(threads[i], &answer);
    return (long)answer;
}

static void *serve(void *unused)
{
    while (!sem_wait(&worker.asked)) {
        worker.answer = run(worker.command);
        sem_post(&worker.done);
    }
    return unused;
}

/* The worker starts at its first command, and stays. */
static long in_worker(const char *command)
{
    if (!worker.command) {
        sem_init(&worker.asked, 0, 0);
        sem_init(&worker.done, 0, 0);
        start(serve, NULL);
    }
    worker.command = command;
    sem_post(&worker.asked);
    sem_wait(&worker.done);
    return worker.answer;
}

/* The child gets the wanted pid, unless that is 0. */
static long in_child(pid_t wanted, const char *command)
{
    struct clone_args how = {.exit_signal = SIGCHLD, .set_tid = (uintptr_t)&wanted, .set_tid_size = 1};
    pid_t pid = wanted ? (pid_t)syscall(SYS_clone3, &how, sizeof(how)) : fork();
    int status;

    if (!pid) {
        run(command);
        _exit(0);
    }
    return waitpid(pid, &status, 0) == pid && !status ? pid : -1;
}

/* Points at a number in a page that this process has never touched. */
static void point_at_cold(long value)
{
    int fd = memfd_create("cold", MFD_CLOEXEC);

    if (write(fd, &value, sizeof(value)) != sizeof(value))
        abort();
    call_point_at(mmap(NULL, sizeof(value), PROT_READ, MAP_SHARED, fd, 0));
    close(fd);
}

/* The kernel makes this write. */
static void read_level(long value)
{
    int ends[2];

    if (pipe(ends) || write(ends[1], &value, sizeof(value)) < 0 || read(ends[0], &level, sizeof(level)) < 0)
        abort();
    close(ends[0]);
    close(ends[1]);
}

static void *read_commands(void *unused)
{
    char line[LINE_BYTES];

    while (fgets(line, sizeof(line), stdin)) {
        line[strcspn(line, "\n")] = '\0';
        printf("%ld\n", run(line));
    }
    exit(0);
    return unused;
}

static void *outlive(void *leader)
{
    pthread_join((pthread_t)leader, NULL);
    printf("%d\n", gettid());
    return read_commands(NULL);
}

static bool is(const char *command, const char *word)
{
    return strcspn(command, " ") == strlen(word) && !strncmp(command, word, strlen(word));
}

static long run(const char *command)
{
    const char *rest = command + strcspn(command, " ") + (strchr(command, ' ') != NULL);
    char *after;
    long number = strtol(rest, &after, 10);

    after += *after == ' ';
    if (is(command, "set"))
        call_set_value(number);
    else if (is(command, "count"))
        for (long i = 1; i <= number; i++)
            call_set_value(i);
    else if (is(command, "pair"))
        call_set_pair(number, strtol(after, NULL, 10));
    else if (is(command, "triple"))
        call_triple(number);
    else if (is(command, "point"))
        call_point_at(number ? &number : NULL);
    else if (is(command, "cold"))
        point_at_cold(number);
    else if (is(command, "level"))
        *(volatile long *)&level = number;
    else if (is(command, "climb"))
        for (;;)
            call_set_value(++*(volatile long *)&level);
    else if (is(command, "read"))
        read_level(number);
    else if (is(command, "times"))
        while (number--)
            run(after);
    else if (is(command, "threads"))
        return in_threads(number, after);
    else if (is(command, "background"))
        start(run_in_thread, strdup(rest));
    else if (is(command, "worker"))
        return in_worker(rest);
    else if (is(command, "fork"))
        return in_child(0, rest);
    else if (is(command, "as"))
        return in_child((pid_t)number, after);
    else if (is(command, "exec"))
        execl(*rest ? rest : "/proc/thread-self/exe", "subject", *rest ? NULL : "tid", NULL);
    else if (is(command, "leave") && start(outlive, (void *)pthread_self()))
        pthread_exit(NULL);
    else if (is(command, "exit"))
        exit((int)number);
    else if (!is(command, "tid"))
        abort();
    return gettid();
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int i = 1; i < argc; i++)
        printf("%ld\n", run(argv[i]));
    read_commands(NULL);
}
