#include "fleet/jetstream.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
    REPLICAS = 3
};

static int describe(struct server *server, const char *stream, const char *filter, jsStreamInfo **info,
                    struct error *error)
{
    jsOptions options;
    jsErrCode code = 0;

    jsOptions_Init(&options);
    options.Stream.Info.SubjectsFilter = filter;
    *info = NULL;

    natsStatus status = js_GetStreamInfo(info, server->jetstream, stream, &options, &code);
    int result = server_check_request(server, status, code, "read from", error);

    if (status == NATS_NOT_FOUND)
        return error_set(error, ENOENT, "cannot read from %s: its stream %s is gone", server->url->name,
                         stream);
    return code == JSStreamOfflineErr ? -EHOSTDOWN : result;
}

int jetstream_describe(struct server *server, const char *stream, const char *filter, jsStreamInfo **info,
                       struct error *error)
{
    int status = describe(server, stream, filter, info, error);

    if (status || !(*info)->Cluster || ((*info)->Cluster->Leader && *(*info)->Cluster->Leader))
        return status;
    /* Any replica answers then, and it may be far behind. */
    jsStreamInfo_Destroy(*info);
    *info = NULL;
    return error_set(error, EAGAIN, "cannot read from %s: its stream %s has no leader", server->url->name,
                     stream);
}

static int add_stream(struct server *server, jsStreamConfig *config, int64_t replicas, struct error *error)
{
    jsErrCode code = 0;

    config->Replicas = replicas;

    natsStatus status = js_AddStream(NULL, server->jetstream, config, NULL, &code);

    return code == JSStreamNameExistErr
               ? 0
               : server_check_request(server, status, code, "make a stream at", error);
}

int jetstream_ensure_stream(struct server *server, jsStreamConfig *config, const char *filter,
                            jsStreamInfo **info, struct error *error)
{
    int status = jetstream_describe(server, config->Name, filter, info, error);

    if (status != -ENOENT)
        return status;
    if ((status = add_stream(server, config, REPLICAS, error)) == -EPERM)
        status = add_stream(server, config, 1, error);
    if (!status)
        status = jetstream_describe(server, config->Name, filter, info, error);
    /* Whoever else is making it may not have finished. */
    return status == -ENOENT ? -EAGAIN : status;
}

int jetstream_publish(struct server *server, const struct publication *publication, uint64_t *sequence,
                      struct error *error)
{
    const char *doing = publication->doing, *name = server->url->name;
    jsPubAck *acknowledgement = NULL;
    jsPubOptions options;
    jsErrCode code = 0;

    jsPubOptions_Init(&options);
    options.MsgId = publication->id;

    natsStatus status = js_Publish(&acknowledgement, server->jetstream, publication->subject,
                                   publication->bytes, (int)publication->size, &options, &code);
    int result = server_check_request(server, status, code, doing, error);

    if (result)
        return result;
    *sequence = acknowledgement->Sequence;
    /* A replicated stream of nats-server 2.10 notes an id before it stores the message, and keeps the note if
     * that fails. It then acknowledges each repeat, as a duplicate of message 0. */
    if (!*sequence)
        result =
            error_set(error, ESTALE, "cannot %s %s: the server acknowledged a message that it has not stored",
                      doing, name);
    else if (!acknowledgement->Stream || strcmp(acknowledgement->Stream, publication->stream))
        result = error_set(error, EPERM, "cannot %s %s: a stream other than %s takes the subject %s", doing,
                           name, publication->stream, publication->subject);
    jsPubAck_Destroy(acknowledgement);
    return result;
}

static int64_t within(int64_t wanted, int64_t limit)
{
    return limit > 0 ? MIN(wanted, limit) : wanted;
}

void pull_fit(struct pull *pull, const jsConsumerConfig *config)
{
    pull->count = within(pull->count, config->MaxRequestBatch);
    pull->bytes = within(pull->bytes, config->MaxRequestMaxBytes);
    pull->wait_ns = within(pull->wait_ns, config->MaxRequestExpires);
}

int pull_send(const struct pull *pull, struct server *server, struct error *error)
{
    char *subject = xasprintf("$JS.API.CONSUMER.MSG.NEXT.%s.%s", pull->stream, pull->consumer);
    char *reply = xasprintf("%s.%" PRIu64, server->inbox, pull->tag);
    char *request = xasprintf("{\"batch\":%" PRId64 ",\"max_bytes\":%" PRId64 ",\"expires\":%" PRId64 "}",
                              pull->count, pull->bytes, pull->wait_ns);
    natsStatus status = natsConnection_PublishRequestString(server->connection, subject, reply, request);

    free(subject);
    free(reply);
    free(request);
    return server_check(server, status, "read from", error);
}

bool pull_is_status(const natsMsg *message)
{
    return !natsMsg_GetReply(message);
}

uint64_t pull_tag_of(const natsMsg *status)
{
    const char *dot = strrchr(natsMsg_GetSubject(status), '.');

    return dot ? strtoull(dot + 1, NULL, 10) : UINT64_MAX;
}

static const char *header(natsMsg *message, const char *key)
{
    const char *value = NULL;

    return natsMsgHeader_Get(message, key, &value) || !value ? "" : value;
}

int pull_end_of(natsMsg *status, int64_t received, const struct server *server, struct error *error)
{
    /* These pass with an election, a new consumer or fewer requests. */
    static const char *const passing[] = {"Leadership Change", "Server Shutdown", "Consumer Deleted",
                                          "Exceeded MaxWaiting"};
    const char *code = header(status, "Status"), *description = header(status, "Description");
    bool passes = !strcmp(code, "503");

    if (!strcmp(code, "408") && strcmp(description, "Interest Expired"))
        return PULL_EXPIRED;
    if (received &&
        (!strcmp(description, "Message Size Exceeds MaxBytes") || !strcmp(description, "Batch Completed")))
        return PULL_FULL;
    for (size_t i = 0; i < COUNT_OF(passing); i++)
        passes |= !strcmp(description, passing[i]);
    return error_set(error, passes ? EAGAIN : EPERM,
                     "cannot read from %s: the server answered a pull with '%s%s%s'", server->url->name, code,
                     *description ? " " : "", description);
}
