#include "trace/outbox.h"

#include "base/array.h"
#include "base/nanos.h"
#include "trace/output.h"

#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    QUEUE_BYTES = 64 << 20,
    POLL_MS = 50,
};

#define PATIENCE_NS (5 * SECOND)

struct parcel {
    uint8_t *bytes;
    size_t size;
    bool begins_file;
};

struct outbox {
    struct block_sink sink;
    struct writer_options options;
    char *first_path;
    uint64_t file_size;
    bool rotate_next;

    /* The thread's, while it runs. */
    char *path;
    uint64_t part;
    int fd;
    bool regular;

    pthread_t thread;
    bool running;
    _Atomic int64_t closing_ns; /* when the caller began to wait for the thread; 0 before */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    RING(struct parcel) queue;
    size_t queued_bytes;
    int status;
    struct error error;
};

static int open_part(struct outbox *outbox, struct error *error)
{
    struct stat status;

    free(outbox->path);
    outbox->path = output_part_path(outbox->first_path, outbox->part++);
    outbox->fd = output_open(outbox->path, outbox->options.force, error);
    outbox->regular = outbox->fd >= 0 && !fstat(outbox->fd, &status) && S_ISREG(status.st_mode);
    return outbox->fd < 0 ? outbox->fd : 0;
}

static int close_part(struct outbox *outbox, struct error *error)
{
    int fd = outbox->fd;

    outbox->fd = -1;
    return fd >= 0 && close(fd) ? output_failure(outbox->path, error) : 0;
}

static int stalled(const struct outbox *outbox, const char *sign, struct error *error)
{
    return error_set(error, ETIMEDOUT,
                     "cannot write %s: its reader has stalled (%s); what was written before is readable",
                     output_name(outbox->first_path), sign);
}

/* A pipe that polls as writable takes PIPE_BUF bytes without blocking. So the thread can always give up, and
 * a standard output that others share need not be made non-blocking. */
static int write_patiently(struct outbox *outbox, const uint8_t *bytes, size_t size, struct error *error)
{
    int64_t moved_ns = time_now(CLOCK_MONOTONIC);

    while (size) {
        size_t piece = MIN(size, (size_t)PIPE_BUF);
        int64_t closing_ns = atomic_load(&outbox->closing_ns);

        if (poll(&(struct pollfd){.fd = outbox->fd, .events = POLLOUT}, 1, POLL_MS) > 0) {
            if (!output_write_fully(outbox->fd, bytes, piece))
                return output_failure(outbox->path, error);
            bytes += piece;
            size -= piece;
            moved_ns = time_now(CLOCK_MONOTONIC);
        } else if (closing_ns &&
                   time_now(CLOCK_MONOTONIC) - MAX(moved_ns, closing_ns) >= outbox->options.patience_ns) {
            return stalled(outbox, "it took nothing while the recording was being finished", error);
        }
    }
    return 0;
}

static int deliver(struct outbox *outbox, const uint8_t *bytes, size_t size, bool begins_file,
                   struct error *error)
{
    int status;

    if (begins_file && ((status = close_part(outbox, error)) || (status = open_part(outbox, error))))
        return status;
    if (outbox->options.live && !outbox->regular)
        return write_patiently(outbox, bytes, size, error);
    return output_write_fully(outbox->fd, bytes, size) ? 0 : output_failure(outbox->path, error);
}

static void *run(void *argument)
{
    struct outbox *outbox = argument;
    struct error error;
    int status = 0;

    pthread_mutex_lock(&outbox->lock);
    while (!status && (RING_COUNT(outbox->queue) || !atomic_load(&outbox->closing_ns))) {
        if (!RING_COUNT(outbox->queue)) {
            pthread_cond_wait(&outbox->changed, &outbox->lock);
            continue;
        }

        struct parcel parcel = RING_AT(outbox->queue, outbox->queue.head++);

        pthread_mutex_unlock(&outbox->lock);
        status = deliver(outbox, parcel.bytes, parcel.size, parcel.begins_file, &error);
        free(parcel.bytes);
        pthread_mutex_lock(&outbox->lock);
        outbox->queued_bytes -= parcel.size;
    }
    if (status && !outbox->status) {
        outbox->status = status;
        outbox->error = error;
    }
    pthread_mutex_unlock(&outbox->lock);
    return NULL;
}

static int put(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error)
{
    struct outbox *outbox = CONTAINER_OF(sink, struct outbox, sink);
    bool begins_file = outbox->rotate_next;

    outbox->rotate_next = false;
    outbox->file_size += size;
    if (!outbox->options.live)
        return deliver(outbox, block, size, begins_file, error);
    pthread_mutex_lock(&outbox->lock);
    if (!outbox->status && outbox->queued_bytes + size > (size_t)outbox->options.queue_bytes)
        outbox->status = stalled(outbox, "the queue for it is full", &outbox->error);

    int status = outbox->status;

    if (status) {
        *error = outbox->error;
    } else {
        *RING_ADD(outbox->queue) = (struct parcel){xmemdup(block, size), size, begins_file};
        outbox->queued_bytes += size;
        pthread_cond_signal(&outbox->changed);
    }
    pthread_mutex_unlock(&outbox->lock);
    return status;
}

/* The thread takes no signals, so that the caller's signalfd gets them all. */
static int start_thread(struct outbox *outbox, struct error *error)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);

    int code = pthread_create(&outbox->thread, NULL, run, outbox);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    outbox->running = !code;
    return code ? error_set(error, code, "cannot start the thread that writes: %s", strerror(code)) : 0;
}

/* A file that is in the way is better found now than hours into the run. */
static int check_rotation(const struct writer_options *options, struct error *error)
{
    char *second = output_part_path(options->path, 1);
    struct stat status;
    int result = 0;

    if (!strcmp(options->path, "-") || (!stat(options->path, &status) && !S_ISREG(status.st_mode)))
        result = error_set(error, EINVAL, "only a file can be rotated, and %s is not one",
                           output_name(options->path));
    else if (!options->force && !lstat(second, &status))
        result = error_set(error, EEXIST, "%s exists; use --force to replace it", second);
    free(second);
    return result;
}

int outbox_open(const struct writer_options *options, struct outbox **outbox, struct error *error)
{
    struct outbox *made = NEW(struct outbox);

    made->sink.put = put;
    made->options = *options;
    made->options.queue_bytes = options->queue_bytes ? options->queue_bytes : QUEUE_BYTES;
    made->options.patience_ns = options->patience_ns ? options->patience_ns : PATIENCE_NS;
    made->options.path = made->first_path = xstrdup(options->path);
    made->fd = -1;
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->changed, NULL);

    int status = options->rotate_bytes ? check_rotation(options, error) : 0;

    if (!status)
        status = open_part(made, error);
    if (!status && isatty(made->fd))
        status = error_set(error, EINVAL,
                           "a recording is binary, and %s is a terminal; redirect it or name a file",
                           output_name(options->path));
    if (!status && options->live)
        status = start_thread(made, error);
    if (status)
        outbox_free(made);
    *outbox = status ? NULL : made;
    return status;
}

struct block_sink *outbox_sink(struct outbox *outbox)
{
    return &outbox->sink;
}

uint64_t outbox_file_size(const struct outbox *outbox)
{
    return outbox->file_size;
}

void outbox_rotate(struct outbox *outbox)
{
    outbox->rotate_next = true;
    outbox->file_size = 0;
}

static void stop_thread(struct outbox *outbox)
{
    if (!outbox->running)
        return;
    pthread_mutex_lock(&outbox->lock);
    atomic_store(&outbox->closing_ns, time_now(CLOCK_MONOTONIC) | 1);
    pthread_cond_signal(&outbox->changed);
    pthread_mutex_unlock(&outbox->lock);
    pthread_join(outbox->thread, NULL);
    outbox->running = false;
}

int outbox_finish(struct outbox *outbox, struct error *error)
{
    stop_thread(outbox);
    if (outbox->status)
        *error = outbox->error;
    return outbox->status ? outbox->status : close_part(outbox, error);
}

void outbox_free(struct outbox *outbox)
{
    if (!outbox)
        return;
    stop_thread(outbox);
    if (outbox->fd >= 0)
        close(outbox->fd);
    while (RING_COUNT(outbox->queue))
        free(RING_AT(outbox->queue, outbox->queue.head++).bytes);
    RING_FREE(outbox->queue);
    pthread_mutex_destroy(&outbox->lock);
    pthread_cond_destroy(&outbox->changed);
    free(outbox->first_path);
    free(outbox->path);
    free(outbox);
}
