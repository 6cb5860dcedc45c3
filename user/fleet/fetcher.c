#include "fleet/fetcher.h"

#include "base/names.h"
#include "fleet/consumer.h"
#include "fleet/layout.h"
#include "fleet/run_stream.h"
#include "fleet/thread.h"
#include "trace/catalog.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/param.h>

enum {
    /* More is asked for while a recording's buffer is below both, and so much is asked for. */
    BUFFER_RANGES = 512,
    BUFFER_BYTES = 2 << 20,
    /* A new consumer, fitted to the limits of the moment, may get what the last was refused. */
    REFUSALS_MAX = 3,
    QUIET_PULLS_MAX = 2,   /* each lasts for several of a recorder's heartbeats */
    TAG_CHANNEL_BITS = 16, /* a pull's tag is a serial number above its channel's */
};

_Static_assert(CATALOG_RECORDERS_MAX < 1 << TAG_CHANNEL_BITS, "a tag has room for any channel");

#define TURN_NS       (20 * MILLISECOND)
#define LIST_EVERY_NS (250 * MILLISECOND)
#define STALLED_NS    (2 * SECOND)

/* The failures of one kind of request since it last succeeded. */
struct trouble {
    int64_t since_ns; /* 0 if there are none */
    unsigned refusals;
    struct error why;
};

struct channel {
    char *host;

    /* Under the lock. */
    RING(struct bytes) ranges;
    size_t bytes;
    bool finished, behind, superseded, restarted;
    int64_t grew_ns;

    /* The thread's. */
    struct consumer consumer;
    uint64_t first_sequence, last_sequence; /* in the stream: the first received, and the last known of */
    unsigned quiet_pulls;                   /* in a row */
    bool looked_at, complete;
    struct trouble trouble;
    int64_t retry_ns;
};

struct fetcher {
    pthread_t thread;
    bool running;
    atomic_bool closing;
    _Atomic int64_t answered_ns; /* when the server last did, on the monotonic clock */
    _Atomic int64_t last_stored_ns;

    pthread_mutex_t lock; /* the thread alone changes these, and reads them without it */
    ARRAY(struct channel *) channels;
    struct trouble worst;
    bool has_doubt;
    struct doubt doubt;

    /* The thread's. */
    struct server server;
    char *stream;
    struct names subjects;  /* numbered as the channels are */
    struct trouble trouble; /* with the connection or the listing */
    int64_t listed_ns;      /* when the last listing that was answered was asked for */
    int64_t created_ns;
    uint64_t listed_sequence, pulls;
};

static void trouble_add(struct trouble *trouble, int status, const struct error *error)
{
    if (!trouble->since_ns)
        trouble->since_ns = time_now(CLOCK_MONOTONIC);
    trouble->refusals += status == -EPERM;
    trouble->why = *error;
}

static void trouble_clear(struct trouble *trouble)
{
    trouble->since_ns = trouble->refusals = 0;
}

static void release_consumers(struct fetcher *fetcher)
{
    ARRAY_FOR_EACH (channel, fetcher->channels)
        consumer_release(&(*channel)->consumer);
}

static int prepare(struct server *server, struct error *error)
{
    struct fetcher *fetcher = CONTAINER_OF(server, struct fetcher, server);

    release_consumers(fetcher);
    fetcher->listed_ns = 0;
    return server_listen(server, NULL, error);
}

static bool has_room(struct fetcher *fetcher, const struct channel *channel)
{
    pthread_mutex_lock(&fetcher->lock);

    bool room = RING_COUNT(channel->ranges) < BUFFER_RANGES && channel->bytes < BUFFER_BYTES;

    pthread_mutex_unlock(&fetcher->lock);
    return room;
}

/* Under the lock. */
static void note_sequence(struct channel *channel, uint64_t sequence)
{
    if (sequence <= channel->last_sequence)
        return;
    channel->last_sequence = sequence;
    channel->grew_ns = time_now(CLOCK_MONOTONIC);
}

static int look_at_last(struct fetcher *fetcher, struct channel *channel, struct error *error)
{
    struct last_message last;
    int status = run_stream_last_message(&fetcher->server, channel->consumer.subject, &last, error);

    if (status)
        return status;
    channel->looked_at = true;
    pthread_mutex_lock(&fetcher->lock);
    note_sequence(channel, last.sequence);
    channel->finished |= last.ends_recording;
    pthread_mutex_unlock(&fetcher->lock);
    return 0;
}

static int compare_subjects(const void *a, const void *b)
{
    return strcmp(((const jsStreamStateSubject *)a)->Subject, ((const jsStreamStateSubject *)b)->Subject);
}

/* The new ones are shown all at once, so that a caller never takes some of a run for the whole. */
static int add_channels(struct fetcher *fetcher, jsStreamStateSubjects *listed, struct error *error)
{
    ARRAY(struct channel *) added = {0};
    int status = 0;

    qsort(listed->List, listed->Count, sizeof(*listed->List), compare_subjects);
    for (int i = 0; i < listed->Count; i++) {
        const char *subject = listed->List[i].Subject;
        size_t known = fetcher->subjects.texts.count;
        char *host = run_stream_host_of(fetcher->server.url, subject);

        if (!host || known > CATALOG_RECORDERS_MAX ||
            names_add(&fetcher->subjects, subject, strlen(subject)) < known) {
            free(host);
            continue;
        }

        struct channel *channel = NEW(struct channel);

        channel->host = host;
        channel->consumer = (struct consumer){&fetcher->server, fetcher->stream,
                                              .subject = ARRAY_LAST(fetcher->subjects.texts)};
        channel->behind = true;
        ARRAY_PUSH(added, channel);
        if (!status)
            status = look_at_last(fetcher, channel, error);
    }
    pthread_mutex_lock(&fetcher->lock);
    ARRAY_FOR_EACH (channel, added)
        ARRAY_PUSH(fetcher->channels, *channel);
    pthread_mutex_unlock(&fetcher->lock);
    ARRAY_FREE(added);
    return status;
}

static void note_state(struct fetcher *fetcher, const jsStreamInfo *info)
{
    struct doubt doubt;

    if (!fetcher->created_ns)
        run_stream_warn_of_limits(&fetcher->server, info);
    /* A server that lost its store numbers the new stream from 1. */
    ARRAY_FOR_EACH (channel, fetcher->channels) {
        if (info->Created != fetcher->created_ns || info->State.LastSeq < (*channel)->consumer.sequence) {
            (*channel)->consumer.sequence = (*channel)->first_sequence = (*channel)->last_sequence = 0;
            consumer_release(&(*channel)->consumer);
        }
    }
    if (run_stream_may_have_lost_recording(fetcher->server.url, info, fetcher->listed_sequence, &doubt)) {
        pthread_mutex_lock(&fetcher->lock);
        if (!fetcher->has_doubt || doubt.to_ns > fetcher->doubt.to_ns)
            fetcher->doubt = doubt;
        fetcher->has_doubt = true;
        pthread_mutex_unlock(&fetcher->lock);
    }
    fetcher->created_ns = info->Created;
    fetcher->listed_sequence = info->State.LastSeq;
    fetcher->last_stored_ns = info->State.LastTime;
}

static int list_recordings(struct server *server, struct error *error)
{
    struct fetcher *fetcher = CONTAINER_OF(server, struct fetcher, server);
    int64_t asked_ns = time_now(CLOCK_MONOTONIC);
    jsStreamInfo *info;
    int status = run_stream_describe(server, &info, error);

    if (status && (status != -ENOENT || fetcher->channels.count))
        return status;
    fetcher->listed_ns = asked_ns;
    fetcher->answered_ns = time_now(CLOCK_MONOTONIC);
    if (status)
        return 0;
    note_state(fetcher, info);
    if (info->State.Subjects)
        status = add_channels(fetcher, info->State.Subjects, error);
    jsStreamInfo_Destroy(info);
    /* One that is not being read at its head would otherwise grow and end unnoticed. */
    ARRAY_FOR_EACH (channel, fetcher->channels)
        if (!status && !(*channel)->finished &&
            (!(*channel)->looked_at || (*channel)->behind || !has_room(fetcher, *channel)))
            status = look_at_last(fetcher, *channel, error);
    return status;
}

static void rest(struct channel *channel, int64_t for_ns)
{
    consumer_release(&channel->consumer);
    channel->retry_ns = time_now(CLOCK_MONOTONIC) + for_ns;
}

/* One consumer's failure leaves the connection, and so the others, as they are. */
static void note_outcome(struct channel *channel, int status, const struct error *error)
{
    if (status >= 0)
        return;
    trouble_add(&channel->trouble, status, error);
    rest(channel, SERVER_RETRY_NS);
}

static int ask_for_more(struct fetcher *fetcher, size_t number, struct error *error)
{
    struct channel *channel = fetcher->channels.items[number];
    struct consumer *consumer = &channel->consumer;

    if (channel->complete)
        consumer_release(consumer);
    if (channel->complete || time_now(CLOCK_MONOTONIC) < channel->retry_ns)
        return 0;
    if (consumer->pulling)
        return consumer_check_pull(consumer, fetcher->listed_ns, error);
    if (has_room(fetcher, channel))
        return consumer_pull(consumer, ++fetcher->pulls << TAG_CHANNEL_BITS | number, BUFFER_RANGES,
                             BUFFER_BYTES, error);
    if (consumer_is_stale(consumer))
        consumer_release(consumer);
    return 0;
}

/* Under the lock. A host's recorders share its link, so one that has said nothing since another began is
 * dead. */
static void note_succession(struct channel *earlier, const struct channel *later)
{
    uint64_t sequence = earlier->consumer.sequence;

    if (!earlier->complete && earlier->quiet_pulls >= QUIET_PULLS_MAX && sequence &&
        later->first_sequence > sequence && !strcmp(earlier->host, later->host))
        earlier->superseded = earlier->finished = earlier->complete = true;
}

static int keep_range(struct fetcher *fetcher, struct channel *channel, natsMsg *message, bool last,
                      struct error *error)
{
    struct bytes range = {0};
    uint64_t pending;
    int status = consumer_accept(&channel->consumer, message, &pending, error);

    if (status <= 0)
        return status;
    trouble_clear(&channel->trouble);
    channel->complete = last;
    channel->quiet_pulls = 0;
    bytes_add(&range, natsMsg_GetData(message), (size_t)natsMsg_GetDataLength(message));
    pthread_mutex_lock(&fetcher->lock);
    if (!channel->first_sequence) {
        channel->first_sequence = channel->consumer.sequence;
        ARRAY_FOR_EACH (other, fetcher->channels)
            note_succession(*other, channel);
    }
    note_sequence(channel, channel->consumer.sequence);
    *RING_ADD(channel->ranges) = range;
    channel->bytes += range.count;
    channel->finished |= last;
    channel->behind = !last && (pending || channel->consumer.sequence < channel->last_sequence);
    pthread_mutex_unlock(&fetcher->lock);
    return 0;
}

static int end_pull(struct fetcher *fetcher, struct channel *channel, natsMsg *message, struct error *error)
{
    int end = consumer_end_pull(&channel->consumer, message, error);

    if (end != PULL_EXPIRED)
        return end;
    trouble_clear(&channel->trouble);
    if (!channel->consumer.received) {
        channel->quiet_pulls++;
        pthread_mutex_lock(&fetcher->lock);
        channel->behind = false;
        ARRAY_FOR_EACH (other, fetcher->channels)
            note_succession(channel, *other);
        pthread_mutex_unlock(&fetcher->lock);
    }
    /* Where the server allows fewer consumers than there are recordings, they take turns. */
    ARRAY_FOR_EACH (other, fetcher->channels)
        if ((*other)->trouble.since_ns && !(*other)->consumer.name)
            rest(channel, 2 * SERVER_RETRY_NS);
    return 0;
}

static int handle(struct fetcher *fetcher, natsMsg *message, struct error *error)
{
    const char *subject = natsMsg_GetSubject(message);
    bool is_status = pull_is_status(message);
    size_t number = is_status ? pull_tag_of(message) % (1U << TAG_CHANNEL_BITS)
                              : names_find(&fetcher->subjects, subject, strlen(subject));

    if (number >= fetcher->channels.count)
        return 0;

    struct channel *channel = fetcher->channels.items[number];
    bool last = !is_status && run_stream_ends_recording(message);
    int status = last ? list_recordings(&fetcher->server, error) : 0;

    if (!status && !is_status)
        note_outcome(channel, keep_range(fetcher, channel, message, last, error), error);
    else if (!status && consumer_awaits(&channel->consumer, pull_tag_of(message)))
        note_outcome(channel, end_pull(fetcher, channel, message, error), error);
    return status;
}

/* It stops at a failure, which may have taken long: the server is next asked whether it is there at all. */
static void ask_for_all(struct fetcher *fetcher)
{
    struct error error;
    int status = 0;

    for (size_t i = 0; !status && i < fetcher->channels.count; i++) {
        status = ask_for_more(fetcher, i, &error);
        note_outcome(fetcher->channels.items[i], status, &error);
    }
}

/* A turn ends with all received that came before its listing's answer, so the next can tell a late pull. */
static int take_turn(struct fetcher *fetcher, struct error *error)
{
    int64_t wait_ns = TURN_NS;
    natsMsg *message;
    int status = 0;

    ask_for_all(fetcher);
    if (time_now(CLOCK_MONOTONIC) - fetcher->listed_ns >= LIST_EVERY_NS)
        status = list_recordings(&fetcher->server, error);
    for (; !status && (status = server_receive(&fetcher->server, wait_ns, &message, error)) > 0;
         wait_ns = 0) {
        status = handle(fetcher, message, error);
        natsMsg_Destroy(message);
    }
    return status;
}

static bool is_worse(const struct trouble *trouble, const struct trouble *other)
{
    if (trouble->refusals != other->refusals)
        return trouble->refusals > other->refusals;
    return trouble->since_ns && (!other->since_ns || trouble->since_ns < other->since_ns);
}

static void show_trouble(struct fetcher *fetcher)
{
    const struct trouble *worst = &fetcher->trouble;

    ARRAY_FOR_EACH (channel, fetcher->channels)
        if (is_worse(&(*channel)->trouble, worst))
            worst = &(*channel)->trouble;
    if (worst->since_ns)
        server_note_trouble(&fetcher->server, &worst->why);
    else
        server_note_success(&fetcher->server);
    pthread_mutex_lock(&fetcher->lock);
    fetcher->worst = *worst;
    pthread_mutex_unlock(&fetcher->lock);
}

static void show_restarts(struct fetcher *fetcher)
{
    ARRAY_FOR_EACH (earlier, fetcher->channels) {
        if (!(*earlier)->finished || (*earlier)->restarted)
            continue;
        pthread_mutex_lock(&fetcher->lock);
        ARRAY_FOR_EACH (later, fetcher->channels)
            (*earlier)->restarted |= (*later)->first_sequence > (*earlier)->last_sequence &&
                                     !strcmp((*earlier)->host, (*later)->host);
        pthread_mutex_unlock(&fetcher->lock);
    }
}

static void *run(void *argument)
{
    struct fetcher *fetcher = argument;
    struct error error;

    while (!fetcher->closing) {
        if (!server_resume(&fetcher->server)) {
            poll(NULL, 0, TURN_NS / MILLISECOND);
            continue;
        }

        int status = take_turn(fetcher, &error);

        if (status) {
            trouble_add(&fetcher->trouble, status, &error);
            server_note_failure(&fetcher->server, &error);
        } else {
            trouble_clear(&fetcher->trouble);
        }
        show_trouble(fetcher);
        show_restarts(fetcher);
    }
    nats_ReleaseThreadMemory();
    return NULL;
}

int fetcher_open(const struct run_url *url, notifier *notify, struct fetcher **fetcher, struct error *error)
{
    struct fetcher *made = NEW(struct fetcher);

    made->server = (struct server){url, notify, .prepare = prepare};
    made->stream = xasprintf(RUN_STREAM, url->run);
    pthread_mutex_init(&made->lock, NULL);

    int status = server_connect(&made->server, list_recordings, error);

    if (!status)
        status = thread_start(&made->thread, run, made, error);
    made->running = !status;
    if (status)
        fetcher_free(made);
    *fetcher = status ? NULL : made;
    return status;
}

size_t fetcher_count(struct fetcher *fetcher)
{
    pthread_mutex_lock(&fetcher->lock);

    size_t count = fetcher->channels.count;

    pthread_mutex_unlock(&fetcher->lock);
    return count;
}

struct fetched_recording fetcher_recording(struct fetcher *fetcher, size_t number)
{
    pthread_mutex_lock(&fetcher->lock);

    const struct channel *channel = fetcher->channels.items[number];
    struct fetched_recording recording = {
        .host = channel->host,
        .finished = channel->finished,
        .behind = channel->behind || RING_COUNT(channel->ranges),
        .superseded = channel->superseded,
        .restarted = channel->restarted,
        .grew_ns = channel->grew_ns,
    };

    pthread_mutex_unlock(&fetcher->lock);
    return recording;
}

bool fetcher_take(struct fetcher *fetcher, size_t number, struct bytes *range)
{
    pthread_mutex_lock(&fetcher->lock);

    struct channel *channel = fetcher->channels.items[number];
    bool taken = RING_COUNT(channel->ranges);

    if (taken) {
        ARRAY_FREE(*range);
        *range = RING_AT(channel->ranges, channel->ranges.head++);
        channel->bytes -= range->count;
    }
    pthread_mutex_unlock(&fetcher->lock);
    return taken;
}

int64_t fetcher_last_stored_ns(const struct fetcher *fetcher)
{
    return fetcher->last_stored_ns;
}

bool fetcher_take_doubt(struct fetcher *fetcher, struct doubt *doubt)
{
    pthread_mutex_lock(&fetcher->lock);

    bool taken = fetcher->has_doubt;

    if (taken)
        *doubt = fetcher->doubt;
    fetcher->has_doubt = false;
    pthread_mutex_unlock(&fetcher->lock);
    return taken;
}

int fetcher_check(struct fetcher *fetcher, int64_t patience_ns, struct error *error)
{
    pthread_mutex_lock(&fetcher->lock);

    const struct trouble *worst = &fetcher->worst;
    bool failed = worst->refusals >= REFUSALS_MAX ||
                  (worst->since_ns && time_now(CLOCK_MONOTONIC) - worst->since_ns > patience_ns);

    if (failed)
        *error = worst->why;
    pthread_mutex_unlock(&fetcher->lock);
    return failed ? -EIO : 0;
}

bool fetcher_is_stalled(struct fetcher *fetcher)
{
    struct error unused;

    return time_now(CLOCK_MONOTONIC) - fetcher->answered_ns > STALLED_NS ||
           fetcher_check(fetcher, 0, &unused);
}

void fetcher_free(struct fetcher *fetcher)
{
    if (!fetcher)
        return;
    fetcher->closing = true;
    if (fetcher->running)
        pthread_join(fetcher->thread, NULL);
    release_consumers(fetcher);
    server_flush(&fetcher->server);
    server_disconnect(&fetcher->server);
    ARRAY_FOR_EACH (each, fetcher->channels) {
        struct channel *channel = *each;

        for (; RING_COUNT(channel->ranges); channel->ranges.head++)
            ARRAY_FREE(RING_FIRST(channel->ranges));
        RING_FREE(channel->ranges);
        free(channel->host);
        free(channel);
    }
    ARRAY_FREE(fetcher->channels);
    names_free(&fetcher->subjects);
    pthread_mutex_destroy(&fetcher->lock);
    free(fetcher->stream);
    free(fetcher);
}
