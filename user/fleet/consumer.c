#include "fleet/consumer.h"

#include <inttypes.h>
#include <sys/param.h>

#define LIFE_NS      (5 * SECOND) /* of a consumer that is not used */
#define PULL_WAIT_NS SECOND
#define LATE_NS      SECOND
/* A cluster may place a consumer on a server that is down, and then never answers. So the first wait is
 * short, and each further one twice as long. */
#define FIRST_WAIT_NS (500 * MILLISECOND)

enum {
    DOUBLINGS_MAX = 3
};

static int create(struct consumer *consumer, struct error *error)
{
    struct server *server = consumer->server;
    jsConsumerInfo *info = NULL;
    jsConsumerConfig config;
    jsOptions options;
    jsErrCode code = 0;

    /* It is named here, so that it can be deleted even if the answer is lost. The inbox ends in a random id.
     */
    consumer->name = xasprintf("hlctrace-%s-%" PRIu64, strrchr(server->inbox, '.') + 1, consumer->pull.tag);
    consumer->delivered = 0;
    jsConsumerConfig_Init(&config);
    config.Name = consumer->name;
    config.FilterSubject = consumer->subject;
    config.DeliverPolicy = js_DeliverByStartSequence;
    config.OptStartSeq = consumer->sequence + 1;
    config.AckPolicy = js_AckNone;
    config.InactiveThreshold = LIFE_NS;
    config.MemoryStorage = true;
    jsOptions_Init(&options);
    options.Wait = (FIRST_WAIT_NS << MIN(consumer->timeouts, (unsigned)DOUBLINGS_MAX)) / MILLISECOND;

    natsStatus status = js_AddConsumer(&info, server->jetstream, consumer->stream, &config, &options, &code);
    int result = server_check_request(server, status, code, "read from", error);

    consumer->timeouts = status == NATS_TIMEOUT ? consumer->timeouts + 1 : 0;
    if (!result)
        pull_fit(&consumer->pull, info->Config);
    jsConsumerInfo_Destroy(info);
    return result;
}

int consumer_pull(struct consumer *consumer, uint64_t tag, int64_t count, int64_t bytes, struct error *error)
{
    if (consumer_is_stale(consumer))
        consumer_release(consumer);
    if (!consumer->name) {
        consumer->pull = (struct pull){consumer->stream, NULL, tag, count, bytes, PULL_WAIT_NS};

        int status = create(consumer, error);

        if (status)
            return status;
    }
    consumer->pull.consumer = consumer->name;
    consumer->pull.tag = tag;
    consumer->pulling = true;
    consumer->received = 0;
    consumer->used_ns = time_now(CLOCK_MONOTONIC);
    return pull_send(&consumer->pull, consumer->server, error);
}

int consumer_accept(struct consumer *consumer, natsMsg *message, uint64_t *pending, struct error *error)
{
    jsMsgMetaData *place = NULL;
    int status =
        consumer->name && !natsMsg_GetMetaData(&place, message) && !strcmp(place->Consumer, consumer->name);

    if (status && place->Sequence.Consumer != ++consumer->delivered) {
        status = error_set(error, EAGAIN, "a message from %s went astray", consumer->server->url->name);
    } else if (status) {
        consumer->sequence = place->Sequence.Stream;
        consumer->pulling = ++consumer->received < consumer->pull.count;
        consumer->used_ns = time_now(CLOCK_MONOTONIC);
        *pending = place->NumPending;
    }
    jsMsgMetaData_Destroy(place);
    return status;
}

bool consumer_awaits(const struct consumer *consumer, uint64_t tag)
{
    return consumer->pulling && consumer->pull.tag == tag;
}

int consumer_end_pull(struct consumer *consumer, natsMsg *status, struct error *error)
{
    consumer->pulling = false;
    return pull_end_of(status, consumer->received, consumer->server, error);
}

int consumer_check_pull(const struct consumer *consumer, int64_t answered_ns, struct error *error)
{
    bool overdue = consumer->pulling && answered_ns - consumer->used_ns > consumer->pull.wait_ns + LATE_NS;

    return server_check(consumer->server, overdue ? NATS_TIMEOUT : NATS_OK, "read from", error);
}

bool consumer_is_stale(const struct consumer *consumer)
{
    return consumer->name && !consumer->pulling &&
           time_now(CLOCK_MONOTONIC) - consumer->used_ns > LIFE_NS / 2;
}

void consumer_release(struct consumer *consumer)
{
    /* No answer is awaited, since its server may be down. If this is lost, the consumer lapses. */
    if (consumer->name && consumer->server->connection) {
        char *subject = xasprintf("$JS.API.CONSUMER.DELETE.%s.%s", consumer->stream, consumer->name);

        (void)natsConnection_Publish(consumer->server->connection, subject, NULL, 0);
        free(subject);
    }
    free(consumer->name);
    consumer->name = NULL;
    consumer->pulling = false;
}
