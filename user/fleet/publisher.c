/* Blocks pass from the caller's `queue` to the thread's `staged`, and from there to the server, by way of
 * the spool unless that is empty and the server is keeping up. One message is in flight at a time, so the
 * server stores them in order whatever fails. */
#include "fleet/publisher.h"

#include "fleet/block_range.h"
#include "fleet/layout.h"
#include "fleet/run_stream.h"
#include "fleet/spool.h"
#include "fleet/thread.h"
#include "trace/recording/encoder.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    QUEUE_BYTES_MAX = 64 << 20,
    DIRECT_BYTES_MAX = 4 << 20,
    HEADER_ROOM = 1024,
};

#define FLUSH_AFTER_NS (150 * MILLISECOND)
#define IDLE_NS        (100 * MILLISECOND)

struct publisher {
    struct publisher_options options;
    struct block_sink sink;
    struct encoder *encoder;
    int64_t flushed_ns;
    pthread_t thread;
    bool running;

    pthread_mutex_t lock; /* over these two */
    pthread_cond_t changed;
    struct bytes queue;
    bool closing;
    _Atomic uint64_t dropped_bytes;
    atomic_bool wants_fresh_start;

    /* The thread's, while it runs. */
    struct server server;
    struct spool spool;
    char *host, *stream, *subject, *spool_path;
    struct bytes staged, peeked;
    size_t unsure_size;       /* of a message that the server may have stored: it is repeated under its id */
    unsigned spoilt_ids;      /* of that message */
    uint64_t stored_sequence; /* of the last message in the stream */
    uint64_t mended_bytes;    /* `dropped_bytes` at the last fresh start */
    bool said_run, said_spooling, said_dropping;
    int64_t moved_ns;
};

static int prepare(struct server *server, struct error *error)
{
    struct publisher *publisher = CONTAINER_OF(server, struct publisher, server);
    int64_t most = natsConnection_GetMaxPayload(server->connection);

    if (most < BLOCK_RANGE_MAX + HEADER_ROOM)
        return error_set(error, EMSGSIZE,
                         "%s takes messages of at most %" PRId64
                         " bytes; set the server's max_payload to 1MB",
                         server->url->name, most);

    jsStreamInfo *info;
    int status = run_stream_ensure(server, &info, error);

    if (!status && !publisher->said_run) {
        run_stream_warn_of_limits(server, info);
        run_stream_warn_of_reuse(server, info, publisher->host);
        publisher->said_run = true;
    }
    jsStreamInfo_Destroy(info);
    return status;
}

/* A stream that numbers its messages anew has lost those before, and the catalog with them. */
static void note_stored(struct publisher *publisher, uint64_t sequence)
{
    if (sequence <= publisher->stored_sequence) {
        publisher->options.notify(
            "warning: %s has lost blocks that it had stored; a replay will be inconclusive",
            publisher->options.url->name);
        publisher->wants_fresh_start = true;
    }
    publisher->stored_sequence = sequence;
    publisher->unsure_size = publisher->spoilt_ids = 0;
    publisher->moved_ns = time_now(CLOCK_MONOTONIC);
    server_note_success(&publisher->server);
}

/* Returns how many bytes at the front the server has stored: 0 if no sound block is there. */
static int send_range(struct publisher *publisher, const struct bytes *bytes, struct error *error)
{
    struct block_range range = block_range_measure(bytes->items, bytes->count, publisher->unsure_size);
    char id[80], suffix[16] = "";
    uint64_t sequence;

    if (!range.size && !(range = block_range_measure(bytes->items, bytes->count, BLOCK_RANGE_MAX)).size)
        return 0;
    /* The message may then be stored twice, which readers allow for. */
    if (publisher->spoilt_ids)
        snprintf(suffix, sizeof(suffix), ".%u", publisher->spoilt_ids);
    snprintf(id, sizeof(id), "%016" PRIx64 ".%" PRIu64 "-%" PRIu64 "%s", range.uid, range.first_number,
             range.last_number, suffix);

    int status = jetstream_publish(&publisher->server,
                                   &(struct publication){publisher->stream, publisher->subject, id,
                                                         bytes->items, range.size, "publish to"},
                                   &sequence, error);

    publisher->unsure_size = range.size;
    publisher->spoilt_ids += status == -ESTALE;
    if (status)
        return status == -ESTALE ? -EAGAIN : status;
    note_stored(publisher, sequence);
    return (int)range.size;
}

static int send_staged(struct publisher *publisher, struct error *error)
{
    int sent = 1;

    while (publisher->staged.count && sent > 0)
        if ((sent = send_range(publisher, &publisher->staged, error)) > 0)
            bytes_drop_front(&publisher->staged, sent);
    return MIN(sent, 0);
}

static void note_drop(struct publisher *publisher, size_t size, const char *cause)
{
    if (!publisher->said_dropping)
        publisher->options.notify(
            "warning: %s; events are being dropped, and their span will be inconclusive", cause);
    publisher->said_dropping = true;
    publisher->dropped_bytes += size;
}

static int send_spooled(struct publisher *publisher, struct error *error)
{
    struct spool *spool = &publisher->spool;
    int sent = spool_peek(spool, BLOCK_RANGE_MAX, &publisher->peeked, error)
                   ? 0
                   : send_range(publisher, &publisher->peeked, error);

    if (!sent)
        note_drop(publisher, spool_size(spool), "the spool cannot be read back");
    if (sent >= 0)
        spool_drop(spool, sent ? (size_t)sent : spool_size(spool));
    return MIN(sent, 0);
}

/* Moves what fits from `staged` to the spool. */
static void stow(struct publisher *publisher, bool drop_the_rest)
{
    struct bytes *staged = &publisher->staged;
    size_t size = block_range_measure(staged->items, staged->count, spool_room(&publisher->spool)).size;
    struct error error = {"the spool has reached its limit (--spool-limit)"};

    if (size && !spool_add(&publisher->spool, staged->items, size, &error)) {
        bytes_drop_front(staged, size);
        if (!publisher->said_spooling)
            publisher->options.notify("spooling to %s", publisher->spool_path);
        publisher->said_spooling = true;
    }
    if (staged->count && drop_the_rest) {
        note_drop(publisher, staged->count, error.text);
        staged->count = 0;
    }
}

/* Returns whether the last blocks have been taken. */
static bool take_queue(struct publisher *publisher)
{
    bool backlog = spool_size(&publisher->spool) || publisher->staged.count;
    int64_t until_ns = time_now(CLOCK_MONOTONIC) + IDLE_NS;

    pthread_mutex_lock(&publisher->lock);
    if (!publisher->queue.count && (backlog ? !publisher->server.connection : !publisher->closing))
        pthread_cond_clockwait(&publisher->changed, &publisher->lock, CLOCK_MONOTONIC,
                               &(struct timespec){until_ns / SECOND, until_ns % SECOND});
    bytes_add(&publisher->staged, publisher->queue.items, publisher->queue.count);
    publisher->queue.count = 0;

    bool closing = publisher->closing;

    pthread_mutex_unlock(&publisher->lock);
    return closing;
}

/* A gap may have swallowed part of the catalog, so once there is room again the recording starts afresh. */
static void note_caught_up(struct publisher *publisher)
{
    uint64_t dropped_bytes = publisher->dropped_bytes;

    if (dropped_bytes > publisher->mended_bytes)
        publisher->wants_fresh_start = true;
    publisher->mended_bytes = dropped_bytes;
    publisher->said_spooling = publisher->said_dropping = false;
}

static void take_turn(struct publisher *publisher, bool closing)
{
    struct server *server = &publisher->server;
    struct error error;

    if (server->connection && !spool_size(&publisher->spool) &&
        (closing || publisher->staged.count <= DIRECT_BYTES_MAX) && send_staged(publisher, &error))
        server_note_failure(server, &error);
    /* Nothing follows the last blocks, so they can wait in memory for the spool to drain. */
    stow(publisher, !closing);
    if (server_resume(server) && spool_size(&publisher->spool) && send_spooled(publisher, &error))
        server_note_failure(server, &error);
    if (!server->away && !spool_size(&publisher->spool))
        note_caught_up(publisher);
}

static bool worth_lingering(const struct publisher *publisher, int64_t closing_ns)
{
    int64_t stuck_ns = time_now(CLOCK_MONOTONIC) - MAX(closing_ns, publisher->moved_ns);

    return (spool_size(&publisher->spool) || publisher->staged.count) &&
           (!publisher->server.away || stuck_ns < publisher->options.linger_ns);
}

static void *run(void *argument)
{
    struct publisher *publisher = argument;
    int64_t closing_ns = 0;

    do {
        if (take_queue(publisher) && !closing_ns) {
            closing_ns = time_now(CLOCK_MONOTONIC);
            if (publisher->server.away && publisher->options.linger_ns)
                publisher->options.notify("waiting up to %s for the server (--linger)",
                                          duration_text(publisher->options.linger_ns).text);
        }
        take_turn(publisher, closing_ns);
    } while (!closing_ns || worth_lingering(publisher, closing_ns));
    stow(publisher, true);
    nats_ReleaseThreadMemory();
    return NULL;
}

static int put(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error)
{
    struct publisher *publisher = CONTAINER_OF(sink, struct publisher, sink);

    (void)error;
    pthread_mutex_lock(&publisher->lock);
    if (publisher->queue.count + size <= QUEUE_BYTES_MAX)
        bytes_add(&publisher->queue, block, size);
    else
        publisher->dropped_bytes += size;
    pthread_mutex_unlock(&publisher->lock);
    return 0;
}

static int send_first_blocks(struct server *server, struct error *error)
{
    return send_staged(CONTAINER_OF(server, struct publisher, server), error);
}

static int introduce(struct publisher *publisher, struct error *error)
{
    const char *folder = publisher->options.spool_folder;

    if (access(folder, W_OK | X_OK))
        return error_errno(error, "cannot spool in %s (--spool names another folder)", folder);
    if (encoder_flush(publisher->encoder, error))
        return -EIO;
    take_queue(publisher);
    return server_connect(&publisher->server, send_first_blocks, error);
}

int publisher_open(const struct publisher_options *options, const struct catalog *catalog,
                   struct publisher **publisher, struct error *error)
{
    const struct recorder *recorder = &catalog->recorders.items[0];
    char *host = run_url_plain_word(recorder->host);
    struct publisher *made = NEW(struct publisher);

    made->options = *options;
    made->sink.put = put;
    made->encoder = encoder_new(catalog, recorder->uid, &made->sink);
    made->server = (struct server){options->url, options->notify, .prepare = prepare};
    made->host = host;
    made->stream = xasprintf(RUN_STREAM, options->url->run);
    made->subject = xasprintf(RUN_BLOCKS "%s.%016" PRIx64, options->url->run, host, recorder->uid);
    made->spool_path = xasprintf("%s/hlctrace-%s-%s-%016" PRIx64 ".hlct", options->spool_folder,
                                 options->url->run, host, recorder->uid);
    made->spool = (struct spool){made->spool_path, .limit = (size_t)options->spool_bytes};
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->changed, NULL);

    int status = introduce(made, error);

    if (!status)
        status = thread_start(&made->thread, run, made, error);
    made->running = !status;
    if (status)
        publisher_free(made);
    *publisher = status ? NULL : made;
    return status;
}

int publisher_write(struct publisher *publisher, const struct batch *batch, struct error *error)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);
    int status = encoder_add(publisher->encoder, batch, error);

    if (status || now_ns - publisher->flushed_ns < FLUSH_AFTER_NS)
        return status;
    publisher->flushed_ns = now_ns;
    if (atomic_exchange(&publisher->wants_fresh_start, false))
        status = encoder_pause(publisher->encoder, error);
    if (!status)
        status = encoder_flush(publisher->encoder, error);
    pthread_cond_signal(&publisher->changed);
    return status;
}

static void stop_thread(struct publisher *publisher)
{
    if (!publisher->running)
        return;
    pthread_mutex_lock(&publisher->lock);
    publisher->closing = true;
    pthread_cond_signal(&publisher->changed);
    pthread_mutex_unlock(&publisher->lock);
    pthread_join(publisher->thread, NULL);
    publisher->running = false;
}

int publisher_finish(struct publisher *publisher, struct error *error)
{
    const char *name = publisher->options.url->name;
    int status = encoder_finish(publisher->encoder, error);

    stop_thread(publisher);

    size_t kept = spool_size(&publisher->spool);
    uint64_t dropped = publisher->dropped_bytes;
    char loss[128] = "";

    if (status || (status = spool_close(&publisher->spool, error)))
        return status;
    if (dropped)
        snprintf(loss, sizeof(loss),
                 "%" PRIu64 " bytes of the recording did not fit the spool, and their span is inconclusive",
                 dropped);
    if (kept)
        return error_set(error, ECOMM,
                         "%zu bytes of the recording did not reach %s, and are kept in %s; "
                         "'hlctrace check %s %s' reads both%s%s",
                         kept, name, publisher->spool_path, name, publisher->spool_path, dropped ? "; " : "",
                         loss);
    return dropped ? error_set(error, ENOSPC, "%s; --spool-limit allows more", loss) : 0;
}

void publisher_free(struct publisher *publisher)
{
    struct error unused;

    if (!publisher)
        return;
    stop_thread(publisher);
    (void)spool_close(&publisher->spool, &unused);
    server_disconnect(&publisher->server);
    encoder_free(publisher->encoder);
    pthread_mutex_destroy(&publisher->lock);
    pthread_cond_destroy(&publisher->changed);
    ARRAY_FREE(publisher->queue);
    ARRAY_FREE(publisher->staged);
    ARRAY_FREE(publisher->peeked);
    free(publisher->host);
    free(publisher->stream);
    free(publisher->subject);
    free(publisher->spool_path);
    free(publisher);
}
