#include "capture/drain.h"

#include "base/nanos.h"
#include "capture/mmap_feed.h"
#include "capture/rounds.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/timerfd.h>
#include <unistd.h>

enum {
    QUIET_PERIOD_MS = 10,
    BUSY_PERIOD_MS = 1,
    QUEUE_RINGS = 8, /* the queue holds this many times what the ring does */
    LAST_ROUNDS_MAX = 2000,
};

struct drain {
    struct drain_options options;
    struct rounds rounds; /* the thread's own, once it runs */
    struct mmap_feed feed;
    bool feed_is_complete;
    int64_t feed_read_ns; /* TIME_MIN before the first round */
    int ready_fd, quit_fd, clock_set_fd;
    pthread_t thread;
    bool running;

    pthread_mutex_t lock;
    struct chunk *first, *last;
    size_t queued_bytes;
    struct timeline timeline; /* a copy, for drain_now */
};

/* A timer that never fires, but is cancelled when someone sets the clock. */
static int arm_clock_set(int fd)
{
    struct itimerspec never = {.it_value.tv_sec = TIME_MAX / SECOND - 1};

    return timerfd_settime(fd, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &never, NULL);
}

static struct clock_reading read_clocks(const struct drain *drain)
{
    uint64_t expirations;
    bool was_set = read(drain->clock_set_fd, &expirations, sizeof(expirations)) < 0 && errno == ECANCELED;
    struct clock_reading reading = clock_read();

    reading.was_set = was_set;
    return reading;
}

static size_t chunk_bytes(const struct chunk *chunk)
{
    return sizeof(*chunk) + chunk->words.capacity * sizeof(uint64_t);
}

static void publish(struct drain *drain, struct chunk *chunk)
{
    pthread_mutex_lock(&drain->lock);
    *(drain->first ? &drain->last->next : &drain->first) = chunk;
    drain->last = chunk;
    drain->queued_bytes += chunk_bytes(chunk);
    drain->timeline = drain->rounds.timeline;
    pthread_mutex_unlock(&drain->lock);
    eventfd_write(drain->ready_fd, 1);
}

static bool queue_is_full(struct drain *drain)
{
    pthread_mutex_lock(&drain->lock);

    bool full = drain->queued_bytes >= QUEUE_RINGS * drain->rounds.memory.ring_bytes;

    pthread_mutex_unlock(&drain->lock);
    return full;
}

/* This comes after the probes' ring, so a library is known of no later than the hits in it. What overflowed
 * during the attach was before the recording, and a library that is still there is found in the memory map.
 */
static void read_feed(struct drain *drain, struct chunk *chunk)
{
    const struct probe_memory *memory = &drain->rounds.memory;
    int64_t now_ns = timeline_now(&drain->rounds.timeline);

    if (!mmap_feed_read(&drain->feed, memory->settings, memory->targets, chunk) &&
        drain->feed_read_ns != TIME_MIN)
        ARRAY_PUSH(chunk->doubts, doubt_make(DOUBT_BLIND, ID_NONE, drain->feed_read_ns, now_ns,
                                             "the kernel's list of newly loaded libraries overflowed, so one "
                                             "with probes may have been missed"));
    drain->feed_read_ns = now_ns;
}

static struct chunk *run_round(struct drain *drain)
{
    struct chunk *chunk = NEW(struct chunk);
    struct clock_reading reading = read_clocks(drain);

    rounds_collect(&drain->rounds, &reading, chunk);
    read_feed(drain, chunk);
    reading = read_clocks(drain);
    rounds_seal(&drain->rounds, &reading, chunk);
    return chunk;
}

/* The recording ends at a time before the probes are switched off, so that it is complete up to its end. */
static void finish(struct drain *drain)
{
    struct chunk *chunk = run_round(drain);
    int64_t end_ns = timeline_now(&drain->rounds.timeline);

    __atomic_store_n(&drain->rounds.memory.settings->switched_on, 0, __ATOMIC_SEQ_CST);
    for (int i = 0; chunk->watermark_ns < end_ns && i < LAST_ROUNDS_MAX; i++) {
        publish(drain, chunk);
        poll(NULL, 0, BUSY_PERIOD_MS);
        chunk = run_round(drain);
    }
    if (chunk->watermark_ns < end_ns)
        ARRAY_PUSH(chunk->doubts, doubt_make(DOUBT_BLIND, ID_NONE, chunk->watermark_ns, end_ns,
                                             "a probe had not finished its record when the recording ended"));
    chunk->watermark_ns = end_ns;
    chunk->last = true;
    publish(drain, chunk);
}

static void *drain_thread(void *argument)
{
    struct drain *drain = argument;
    struct pollfd quit = {drain->quit_fd, POLLIN, 0};
    int64_t duration_ns = drain->options.duration_ns;
    int64_t deadline_ns = duration_ns ? time_add(time_now(CLOCK_MONOTONIC), duration_ns) : TIME_MAX;
    int period_ms = BUSY_PERIOD_MS;

    while (poll(&quit, 1, period_ms) <= 0 && time_now(CLOCK_MONOTONIC) < deadline_ns) {
        if (queue_is_full(drain))
            continue;

        struct chunk *chunk = run_round(drain);
        size_t bytes_at_quiet_pace = chunk->words.count * sizeof(uint64_t) * QUIET_PERIOD_MS / period_ms;

        period_ms =
            bytes_at_quiet_pace > drain->rounds.memory.ring_bytes / 8 ? BUSY_PERIOD_MS : QUIET_PERIOD_MS;
        publish(drain, chunk);
    }
    finish(drain);
    return NULL;
}

static int map_ring(const struct kernel *kernel, struct probe_memory *memory, struct error *error)
{
    size_t page = sysconf(_SC_PAGESIZE);
    uint64_t *consumed = mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_SHARED, kernel->ring_fd, 0);

    if (consumed == MAP_FAILED)
        return error_errno(error, "cannot map the ring");

    uint8_t *rest = mmap(NULL, page + 2 * kernel->ring_bytes, PROT_READ, MAP_SHARED, kernel->ring_fd, page);

    if (rest == MAP_FAILED) {
        int status = error_errno(error, "cannot map the ring");

        munmap(consumed, page);
        return status;
    }
    *memory = (struct probe_memory){
        .settings = kernel->settings,
        .targets = kernel->targets,
        .consumed = consumed,
        .reserved = (const uint64_t *)rest,
        .data = rest + page,
        .ring_bytes = kernel->ring_bytes,
    };
    return 0;
}

int drain_open(const struct kernel *kernel, const struct drain_options *options, struct drain **drain,
               struct error *error)
{
    struct probe_memory memory;
    int status = map_ring(kernel, &memory, error);

    *drain = NULL;
    if (status)
        return status;

    struct drain *opened = NEW(struct drain);
    struct clock_reading reading = clock_read();

    opened->options = *options;
    pthread_mutex_init(&opened->lock, NULL);
    rounds_start(&opened->rounds, &memory, options->clock_offset_ns, &reading);
    opened->timeline = opened->rounds.timeline;
    opened->feed_is_complete = mmap_feed_open(&opened->feed);
    opened->feed_read_ns = TIME_MIN;
    opened->ready_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    opened->quit_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    opened->clock_set_fd = timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC | TFD_NONBLOCK);
    if (opened->ready_fd < 0 || opened->quit_fd < 0 || opened->clock_set_fd < 0 ||
        arm_clock_set(opened->clock_set_fd)) {
        status = error_errno(error, "cannot make the descriptors that watch the ring and the clock");
        drain_free(opened);
        return status;
    }
    *drain = opened;
    return 0;
}

int drain_start(struct drain *drain, struct error *error)
{
    sigset_t all, before;

    __atomic_store_n(&drain->rounds.memory.settings->switched_on, 1, __ATOMIC_SEQ_CST);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    errno = pthread_create(&drain->thread, NULL, drain_thread, drain);
    drain->running = !errno;

    int status = drain->running ? 0 : error_errno(error, "cannot start the thread that drains the ring");

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return status;
}

void drain_stop(const struct drain *drain)
{
    eventfd_write(drain->quit_fd, 1);
}

struct chunk *drain_take(struct drain *drain)
{
    eventfd_t count;

    pthread_mutex_lock(&drain->lock);

    struct chunk *chunk = drain->first;

    if (chunk) {
        drain->first = chunk->next;
        drain->queued_bytes -= chunk_bytes(chunk);
        chunk->next = NULL;
    } else {
        eventfd_read(drain->ready_fd, &count);
    }
    pthread_mutex_unlock(&drain->lock);
    return chunk;
}

bool drain_sees_libraries(const struct drain *drain)
{
    return drain->feed_is_complete;
}

int drain_fd(const struct drain *drain)
{
    return drain->ready_fd;
}

int64_t drain_now(struct drain *drain)
{
    pthread_mutex_lock(&drain->lock);

    struct timeline timeline = drain->timeline;

    pthread_mutex_unlock(&drain->lock);

    struct clock_reading reading = clock_read();
    struct doubt raised_by_the_thread;

    timeline_observe(&timeline, &reading, &raised_by_the_thread);
    return timeline_now(&timeline);
}

void drain_free(struct drain *drain)
{
    if (!drain)
        return;

    const struct probe_memory *memory = &drain->rounds.memory;
    size_t page = sysconf(_SC_PAGESIZE);
    int fds[] = {drain->ready_fd, drain->quit_fd, drain->clock_set_fd};

    if (drain->running) {
        drain_stop(drain);
        pthread_join(drain->thread, NULL);
    }
    for (struct chunk *chunk; (chunk = drain_take(drain));)
        chunk_free(chunk);
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    mmap_feed_free(&drain->feed);
    munmap(memory->consumed, page);
    munmap((void *)memory->reserved, page + 2 * memory->ring_bytes);
    pthread_mutex_destroy(&drain->lock);
    free(drain);
}
