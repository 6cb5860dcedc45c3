#include "fleet/fetcher.h"

#include "base/names.h"
#include "fleet/layout.h"
#include "fleet/parcel.h"
#include "fleet/server.h"
#include "fleet/thread.h"
#include "trace/catalog.h"

#include <poll.h>
#include <stdatomic.h>

enum {
    /* More is asked for while a recording's buffer is below both, and so much is asked for. */
    BUFFER_PARCELS = 512,
    BUFFER_BYTES = 2 << 20,
};

#define TURN_NS          (20 * MILLISECOND)
#define LIST_EVERY_NS    (250 * MILLISECOND)
#define STALLED_NS       (2 * SECOND)
#define PULL_WAIT_NS     (2 * SECOND)
#define CONSUMER_LIFE_NS (60 * SECOND) /* the server forgets one that is not used */

struct channel {
    char *host;

    /* Under the lock. */
    RING(struct bytes) parcels;
    size_t bytes;
    bool finished, behind;

    /* The thread's. */
    const char *subject;
    char *consumer;                   /* NULL until it is made */
    uint64_t sequence, last_sequence; /* in the stream: the last received, and the last known of */
    uint64_t delivered;               /* by the consumer */
    int awaited;                      /* messages of the pull that is out */
    int64_t used_ns;
    bool complete;
};

struct fetcher {
    pthread_t thread;
    bool running;
    atomic_bool closing;
    _Atomic int64_t answered_ns; /* when the server last did, on the monotonic clock */

    pthread_mutex_t lock; /* the thread alone adds channels, and reads the array without it */
    ARRAY(struct channel *) channels;
    bool cut_off;
    struct error why;

    /* The thread's. */
    struct server server;
    char *stream, *prefix;
    struct names subjects; /* numbered as the channels are */
    int64_t listed_ns, created_ns;
};

static void forget_consumer(struct channel *channel)
{
    free(channel->consumer);
    channel->consumer = NULL;
    channel->awaited = 0;
}

static int prepare(struct server *server, struct error *error)
{
    struct fetcher *fetcher = CONTAINER_OF(server, struct fetcher, server);

    ARRAY_FOR_EACH (channel, fetcher->channels)
        forget_consumer(*channel);
    fetcher->listed_ns = 0;
    return server_listen(server, NULL, error);
}

static bool has_room(struct fetcher *fetcher, const struct channel *channel)
{
    pthread_mutex_lock(&fetcher->lock);

    bool room = RING_COUNT(channel->parcels) < BUFFER_PARCELS && channel->bytes < BUFFER_BYTES;

    pthread_mutex_unlock(&fetcher->lock);
    return room;
}

static bool ends_recording(const natsMsg *message)
{
    size_t size = (size_t)natsMsg_GetDataLength(message);

    return parcel_measure((const uint8_t *)natsMsg_GetData(message), size, size).ends_recording;
}

static int look_at_last(struct fetcher *fetcher, struct channel *channel, struct error *error)
{
    natsMsg *last = NULL;
    natsStatus status =
        js_GetLastMsg(&last, fetcher->server.jetstream, fetcher->stream, channel->subject, NULL, NULL);

    if (status)
        return status == NATS_NOT_FOUND ? 0 : server_check(&fetcher->server, status, "read from", error);

    bool finished = ends_recording(last);

    channel->last_sequence = natsMsg_GetSequence(last);
    natsMsg_Destroy(last);
    pthread_mutex_lock(&fetcher->lock);
    channel->finished = finished;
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

        if (strncmp(subject, fetcher->prefix, strlen(fetcher->prefix)) || known > CATALOG_RECORDERS_MAX ||
            names_add(&fetcher->subjects, subject, strlen(subject)) < known)
            continue;

        struct channel *channel = NEW(struct channel);
        const char *host = subject + strlen(fetcher->prefix);

        channel->host = xstrndup(host, strcspn(host, "."));
        channel->subject = ARRAY_LAST(fetcher->subjects.texts);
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

static int list_recordings(struct fetcher *fetcher, struct error *error)
{
    jsStreamInfo *info = NULL;
    jsOptions options;

    jsOptions_Init(&options);
    options.Stream.Info.SubjectsFilter = ">";
    fetcher->listed_ns = time_now(CLOCK_MONOTONIC);

    natsStatus found = js_GetStreamInfo(&info, fetcher->server.jetstream, fetcher->stream, &options, NULL);

    if (found == NATS_OK || found == NATS_NOT_FOUND)
        fetcher->answered_ns = time_now(CLOCK_MONOTONIC);
    if (found == NATS_NOT_FOUND && !fetcher->channels.count)
        return 0;
    if (server_check(&fetcher->server, found, "read from", error))
        return -EIO;
    ARRAY_FOR_EACH (channel, fetcher->channels) {
        /* A server that lost its store numbers the new stream from 1. */
        if (info->Created != fetcher->created_ns || info->State.LastSeq < (*channel)->sequence) {
            (*channel)->sequence = (*channel)->last_sequence = 0;
            forget_consumer(*channel);
        }
    }
    fetcher->created_ns = info->Created;

    int status = info->State.Subjects ? add_channels(fetcher, info->State.Subjects, error) : 0;

    jsStreamInfo_Destroy(info);
    /* The end of one that is not being read would otherwise go unnoticed. */
    ARRAY_FOR_EACH (channel, fetcher->channels)
        if (!status && !(*channel)->finished && !has_room(fetcher, *channel))
            status = look_at_last(fetcher, *channel, error);
    return status;
}

static int make_consumer(struct fetcher *fetcher, struct channel *channel, struct error *error)
{
    jsConsumerInfo *info = NULL;
    jsConsumerConfig config;

    jsConsumerConfig_Init(&config);
    config.FilterSubject = channel->subject;
    config.DeliverPolicy = js_DeliverByStartSequence;
    config.OptStartSeq = channel->sequence + 1;
    config.AckPolicy = js_AckNone;
    config.InactiveThreshold = CONSUMER_LIFE_NS;
    config.MemoryStorage = true;

    natsStatus status =
        js_AddConsumer(&info, fetcher->server.jetstream, fetcher->stream, &config, NULL, NULL);

    if (server_check(&fetcher->server, status, "read from", error))
        return -EIO;
    forget_consumer(channel);
    channel->consumer = xstrdup(info->Name);
    channel->delivered = 0;
    jsConsumerInfo_Destroy(info);
    return 0;
}

static int ask_for_more(struct fetcher *fetcher, size_t number, struct error *error)
{
    struct channel *channel = fetcher->channels.items[number];
    int64_t unused_ns = time_now(CLOCK_MONOTONIC) - channel->used_ns;

    if (channel->complete)
        return 0;
    if (channel->awaited && unused_ns > PULL_WAIT_NS + SERVER_PATIENCE_NS)
        return server_check(&fetcher->server, NATS_TIMEOUT, "read from", error);
    if (channel->awaited || !has_room(fetcher, channel))
        return 0;
    if ((!channel->consumer || unused_ns > CONSUMER_LIFE_NS / 2) && make_consumer(fetcher, channel, error))
        return -EIO;
    channel->awaited = BUFFER_PARCELS;
    channel->used_ns = time_now(CLOCK_MONOTONIC);
    return server_pull(&fetcher->server,
                       &(struct pull){fetcher->stream, channel->consumer, number, BUFFER_PARCELS,
                                      BUFFER_BYTES, PULL_WAIT_NS},
                       error);
}

static int keep_parcel(struct fetcher *fetcher, struct channel *channel, const natsMsg *message,
                       const jsMsgMetaData *place, struct error *error)
{
    bool last = ends_recording(message);
    struct bytes parcel = {0};

    if (place->Sequence.Consumer != ++channel->delivered)
        return error_set(error, EIO, "a message from %s went astray", fetcher->server.url->name);
    if (last && list_recordings(fetcher, error))
        return -EIO;
    channel->sequence = place->Sequence.Stream;
    channel->used_ns = time_now(CLOCK_MONOTONIC);
    channel->awaited -= channel->awaited > 0;
    channel->complete = last;
    bytes_add(&parcel, natsMsg_GetData(message), (size_t)natsMsg_GetDataLength(message));
    pthread_mutex_lock(&fetcher->lock);
    *RING_ADD(channel->parcels) = parcel;
    channel->bytes += parcel.count;
    channel->finished |= last;
    channel->behind = !last && (place->NumPending || channel->sequence < channel->last_sequence);
    pthread_mutex_unlock(&fetcher->lock);
    return 0;
}

static void end_pull(struct fetcher *fetcher, struct channel *channel, natsMsg *message)
{
    const char *code = "";

    channel->awaited = 0;
    /* It waited its time out, so the server has nothing more. */
    if (!natsMsgHeader_Get(message, "Status", &code) && !strcmp(code, "408")) {
        pthread_mutex_lock(&fetcher->lock);
        channel->behind = false;
        pthread_mutex_unlock(&fetcher->lock);
    }
}

static int handle(struct fetcher *fetcher, natsMsg *message, struct error *error)
{
    const char *subject = natsMsg_GetSubject(message);
    bool is_status = !natsMsg_GetReply(message);
    size_t number =
        is_status ? server_pull_tag(message) : names_find(&fetcher->subjects, subject, strlen(subject));
    struct channel *channel = number < fetcher->channels.count ? fetcher->channels.items[number] : NULL;
    jsMsgMetaData *place = NULL;
    int status = 0;

    if (!channel || !channel->consumer)
        return 0;
    if (is_status)
        end_pull(fetcher, channel, message);
    else if (!natsMsg_GetMetaData(&place, message) && !strcmp(place->Consumer, channel->consumer))
        status = keep_parcel(fetcher, channel, message, place, error);
    jsMsgMetaData_Destroy(place);
    return status;
}

static int take_turn(struct fetcher *fetcher, struct error *error)
{
    int64_t wait_ns = TURN_NS;
    natsMsg *message;
    int status = 0;

    if (time_now(CLOCK_MONOTONIC) - fetcher->listed_ns >= LIST_EVERY_NS)
        status = list_recordings(fetcher, error);
    for (size_t i = 0; !status && i < fetcher->channels.count; i++)
        status = ask_for_more(fetcher, i, error);
    for (; !status && (status = server_receive(&fetcher->server, wait_ns, &message, error)) > 0;
         wait_ns = 0) {
        status = handle(fetcher, message, error);
        natsMsg_Destroy(message);
    }
    return status;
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

        if (status)
            server_note_failure(&fetcher->server, &error);
        else
            server_note_success(&fetcher->server);
        pthread_mutex_lock(&fetcher->lock);
        fetcher->cut_off = status;
        if (status)
            fetcher->why = error;
        pthread_mutex_unlock(&fetcher->lock);
    }
    nats_ReleaseThreadMemory();
    return NULL;
}

int fetcher_open(const struct run_url *url, notifier *notify, struct fetcher **fetcher, struct error *error)
{
    struct fetcher *made = NEW(struct fetcher);

    made->server = (struct server){url, notify, .prepare = prepare};
    made->stream = xasprintf(RUN_STREAM, url->run);
    made->prefix = xasprintf(RUN_BLOCKS, url->run);
    pthread_mutex_init(&made->lock, NULL);

    int status = server_connect(&made->server, error);

    if (!status && !(status = list_recordings(made, error)))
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
    struct fetched_recording recording = {channel->host, channel->finished,
                                          channel->behind || RING_COUNT(channel->parcels)};

    pthread_mutex_unlock(&fetcher->lock);
    return recording;
}

bool fetcher_take(struct fetcher *fetcher, size_t number, struct bytes *parcel)
{
    pthread_mutex_lock(&fetcher->lock);

    struct channel *channel = fetcher->channels.items[number];
    bool taken = RING_COUNT(channel->parcels);

    if (taken) {
        ARRAY_FREE(*parcel);
        *parcel = RING_AT(channel->parcels, channel->parcels.head++);
        channel->bytes -= parcel->count;
    }
    pthread_mutex_unlock(&fetcher->lock);
    return taken;
}

bool fetcher_is_cut_off(struct fetcher *fetcher, struct error *why)
{
    pthread_mutex_lock(&fetcher->lock);

    bool cut_off = fetcher->cut_off;

    if (cut_off && why)
        *why = fetcher->why;
    pthread_mutex_unlock(&fetcher->lock);
    return cut_off;
}

bool fetcher_is_stalled(struct fetcher *fetcher)
{
    return time_now(CLOCK_MONOTONIC) - fetcher->answered_ns > STALLED_NS || fetcher_is_cut_off(fetcher, NULL);
}

void fetcher_free(struct fetcher *fetcher)
{
    if (!fetcher)
        return;
    fetcher->closing = true;
    if (fetcher->running)
        pthread_join(fetcher->thread, NULL);
    server_disconnect(&fetcher->server);
    ARRAY_FOR_EACH (each, fetcher->channels) {
        struct channel *channel = *each;

        for (; RING_COUNT(channel->parcels); channel->parcels.head++)
            ARRAY_FREE(RING_FIRST(channel->parcels));
        RING_FREE(channel->parcels);
        free(channel->consumer);
        free(channel->host);
        free(channel);
    }
    ARRAY_FREE(fetcher->channels);
    names_free(&fetcher->subjects);
    pthread_mutex_destroy(&fetcher->lock);
    free(fetcher->stream);
    free(fetcher->prefix);
    free(fetcher);
}
