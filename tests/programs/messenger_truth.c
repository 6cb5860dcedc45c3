/* Random traffic whose every byte says which call sent it, and a log of who really received what.
 *
 *   messenger_truth SEED LOG
 *
 * A round opens a few channels, and forks processes whose threads write to them and read from them. Each send
 * on a channel takes a number, and sends only bytes of that value. The log has a JSON line for each call. The
 * seed fixes who does what; the scheduler adds the rest. */
#include "messenger_transports.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    CHANNELS = 2,
    PROCESSES_MAX = 4,
    THREADS_MAX = 2,
    CALLS_MAX = 1 << 14,
    BYTES_MAX = 6 * BUFFER_SIZE,
    BRIEF_US = 1000,
    LONG_US = 70000, /* longer than the recorder waits for a send to end */
};

enum role {
    ROLE_NONE,
    ROLE_WRITER,
    ROLE_READER,
};

struct call {
    int64_t begin_ns, end_ns;
    pid_t pid, tid;
    int channel, number; /* for a receive, the number in its last byte */
    enum role role;
    ssize_t result;
    bool has[SENDS];
};

/* Shared by the processes of a round. */
struct round {
    struct channel channels[CHANNELS];
    atomic_int numbers[CHANNELS], writers[CHANNELS], call_count;
    atomic_bool stalled;
    struct call calls[CALLS_MAX];
};

struct actor {
    struct round *round;
    uint64_t random;
    enum role roles[CHANNELS];
    timer_t timer;
};

static uint64_t below(uint64_t *state, uint64_t bound)
{
    *state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
    return (*state >> 33) % bound;
}

static int64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* A blocked call is interrupted after this long. */
static void be_patient(const struct actor *actor, long microseconds)
{
    struct timespec period = {.tv_nsec = microseconds * 1000};

    timer_settime(actor->timer, 0, &(struct itimerspec){period, period}, NULL);
}

static struct call *begin_call(struct actor *actor, int channel, enum role role)
{
    int index = actor->round->call_count++;

    errno = ENOBUFS;
    must(index < CALLS_MAX ? 0 : -1, "the log");
    actor->round->calls[index] = (struct call){
        .pid = getpid(), .tid = gettid(), .channel = channel, .role = role, .begin_ns = now_ns()};
    return &actor->round->calls[index];
}

/* Often one size, since equal calls are the hardest to tell apart. */
static size_t choose_size(struct actor *actor, const struct channel *channel)
{
    uint64_t choice = below(&actor->random, 8);

    if (choice < 4)
        return 8;
    return 1 +
           below(&actor->random, choice == 7 && channel->transport->type == SOCK_STREAM ? BYTES_MAX : 200);
}

/* Returns false when the channel has had all its sends. */
static bool write_once(struct actor *actor, int index)
{
    const struct channel *channel = &actor->round->channels[index];
    int number = actor->round->numbers[index]++;
    size_t size = choose_size(actor, channel);
    uint8_t bytes[BYTES_MAX];

    if (number >= SENDS)
        return false;
    memset(bytes, number, size);
    be_patient(actor, actor->round->stalled ? LONG_US : BRIEF_US);

    struct call *call = begin_call(actor, index, ROLE_WRITER);
    bool faults = !below(&actor->random, 16);

    call->result =
        channel->transport->send(channel, faults ? NULL : bytes, size, below(&actor->random, 1024));
    call->end_ns = now_ns();
    call->number = number;
    return true;
}

/* Returns false when nothing more will come. */
static bool read_once(struct actor *actor, int index)
{
    const struct channel *channel = &actor->round->channels[index];
    bool is_last = !actor->round->writers[index];
    size_t size = below(&actor->random, 4) ? choose_size(actor, channel) : BYTES_MAX;
    uint8_t bytes[BYTES_MAX];

    if (!below(&actor->random, 300) && !atomic_exchange(&actor->round->stalled, true)) {
        be_patient(actor, 0);
        usleep(LONG_US + 10 * BRIEF_US);
        actor->round->stalled = false;
    }
    be_patient(actor, BRIEF_US);

    struct call *call = begin_call(actor, index, ROLE_READER);

    call->result = channel->transport->receive(channel, bytes, size, below(&actor->random, 1024));
    call->end_ns = now_ns();
    for (ssize_t i = 0; i < call->result; i++)
        call->has[call->number = bytes[i]] = true;
    return call->result > 0 || !is_last;
}

static void *act(void *argument)
{
    struct actor *actor = argument;
    struct sigevent wake = {
        .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM, ._sigev_un._tid = gettid()};
    int busy = 0;

    must(timer_create(CLOCK_MONOTONIC, &wake, &actor->timer), "timer_create");
    for (int i = 0; i < CHANNELS; i++)
        busy += actor->roles[i] != ROLE_NONE;
    while (busy) {
        int index = (int)below(&actor->random, CHANNELS);
        enum role role = actor->roles[index];

        if (role == ROLE_NONE)
            continue;
        if (!below(&actor->random, 8))
            usleep(below(&actor->random, 200));
        if (role == ROLE_WRITER ? write_once(actor, index) : read_once(actor, index))
            continue;
        actor->round->writers[index] -= role == ROLE_WRITER;
        actor->roles[index] = ROLE_NONE;
        busy--;
    }
    timer_delete(actor->timer);
    return NULL;
}

static void run_process(struct actor actors[THREADS_MAX])
{
    pthread_t threads[THREADS_MAX];

    for (int i = 1; i < THREADS_MAX; i++)
        must(-pthread_create(&threads[i], NULL, act, &actors[i]), "pthread_create");
    act(&actors[0]);
    for (int i = 1; i < THREADS_MAX; i++)
        pthread_join(threads[i], NULL);
    _exit(0);
}

/* Every channel has a writer and a reader in different processes, and a shared one has more. */
static void cast(struct round *round, int index, struct actor actors[][THREADS_MAX], uint64_t *random)
{
    uint64_t writer = below(random, PROCESSES_MAX);
    uint64_t reader = (writer + 1 + below(random, PROCESSES_MAX - 1)) % PROCESSES_MAX;

    for (int i = 0; round->channels[index].shared && i < PROCESSES_MAX * THREADS_MAX; i++) {
        uint64_t role = below(random, 5);

        actors[i / THREADS_MAX][i % THREADS_MAX].roles[index] = role <= ROLE_READER ? role : ROLE_NONE;
    }
    actors[writer][below(random, THREADS_MAX)].roles[index] = ROLE_WRITER;
    actors[reader][below(random, THREADS_MAX)].roles[index] = ROLE_READER;
    for (int i = 0; i < PROCESSES_MAX * THREADS_MAX; i++)
        round->writers[index] += actors[i / THREADS_MAX][i % THREADS_MAX].roles[index] == ROLE_WRITER;
}

static void print_calls(FILE *log, const struct round *round, int first_channel)
{
    for (const struct call *call = round->calls; call < round->calls + round->call_count; call++) {
        const struct channel *channel = &round->channels[call->channel];
        const char *separator = "";

        fprintf(log,
                "{\"channel\":%d,\"transport\":\"%s\",\"shared\":%s,\"whole\":%s,\"pid\":%d,\"tid\":%d,"
                "\"sends\":%s,\"begin_ns\":%ld,\"end_ns\":%ld,\"result\":%zd,\"number\":%d,\"has\":[",
                first_channel + call->channel, channel->transport->name, channel->shared ? "true" : "false",
                channel->transport->type == SOCK_STREAM ? "false" : "true", call->pid, call->tid,
                call->role == ROLE_WRITER ? "true" : "false", call->begin_ns, call->end_ns, call->result,
                call->number);
        for (int number = 0; number < SENDS; number++) {
            if (call->has[number]) {
                fprintf(log, "%s%d", separator, number);
                separator = ",";
            }
        }
        fputs("]}\n", log);
    }
}

/* The first channel takes each transport in turn, unshared and then shared. */
static void run_round(int number, uint64_t *random, FILE *log)
{
    struct round *round =
        mmap(NULL, sizeof(*round), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    struct actor actors[PROCESSES_MAX][THREADS_MAX] = {0};
    int status;

    must(round == MAP_FAILED ? -1 : 0, "mmap");
    for (int i = 0; i < CHANNELS; i++) {
        uint64_t kind = i ? below(random, 2 * transport_count) : (uint64_t)number;
        struct channel *channel = &round->channels[i];

        *channel = (struct channel){.transport = &transports[kind / 2 % transport_count], .shared = kind % 2};
        channel->transport->open(channel);
        cast(round, i, actors, random);
    }
    for (int process = 0; process < PROCESSES_MAX; process++) {
        for (int thread = 0; thread < THREADS_MAX; thread++) {
            actors[process][thread].round = round;
            actors[process][thread].random = below(random, UINT32_MAX);
        }
        if (!must(fork(), "fork"))
            run_process(actors[process]);
    }
    while (wait(&status) > 0)
        must(status ? -1 : 0, "a child");
    print_calls(log, round, number * CHANNELS);
    must(fflush(log), "the log");
    closefrom(fileno(log) + 1);
    munmap(round, sizeof(*round));
}

static void wake_up(int signal)
{
    (void)signal;
}

int main(int count, char **arguments)
{
    FILE *log = count == 3 ? fopen(arguments[2], "w") : NULL;

    if (!log) {
        fputs("usage: messenger_truth SEED LOG\n", stderr);
        return 2;
    }

    uint64_t random = strtoull(arguments[1], NULL, 10);

    sigaction(SIGALRM, &(struct sigaction){.sa_handler = wake_up}, NULL);
    for (int round = 0; round < 2 * (int)transport_count; round++)
        run_round(round, &random, log);
    return fclose(log) != 0;
}
