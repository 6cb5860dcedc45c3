#include "fleet/server.h"

#include "fleet/credentials.h"
#include "fleet/thread.h"

#include <poll.h>
#include <sys/param.h>

enum {
    NONCES_MAX = 8, /* of which each is unfit once in 256 */
    FLUSH_WAIT_MS = 500,
};

/* The library's own handler prints. The request that the error is about fails too, and reports it. */
static void ignore_error(natsConnection *connection, natsSubscription *subscription, natsStatus status,
                         void *closure)
{
    (void)connection, (void)subscription, (void)status, (void)closure;
}

static natsStatus set_behaviour(natsOptions *options, const struct run_url *url)
{
    const int64_t patience_ms = SERVER_PATIENCE_NS / MILLISECOND;
    natsStatus status =
        natsOptions_SetServers(options, (const char **)url->servers.items, (int)url->servers.count);

    if (status || (status = natsOptions_SetIgnoreDiscoveredServers(options, true)) ||
        (status = natsOptions_SetAllowReconnect(options, false)) ||
        (status = natsOptions_SetName(options, "hlctrace")) ||
        (status = natsOptions_SetTimeout(options, patience_ms)) ||
        (status = natsOptions_SetWriteDeadline(options, patience_ms)) ||
        (status = natsOptions_SetSendAsap(options, true)))
        return status;
    return natsOptions_SetErrorHandler(options, ignore_error, NULL);
}

static natsStatus connect_as(struct server *server, struct credentials *credentials)
{
    natsOptions *options = NULL;
    natsStatus status = natsOptions_Create(&options);
    int nonces = 0;

    if (!status && !(status = set_behaviour(options, server->url)) &&
        !(status = credentials_apply(credentials, server->url->tls, options))) {
        do {
            credentials->needs_new_nonce = false;
            status = natsConnection_Connect(&server->connection, options);
        } while (status && credentials->needs_new_nonce && ++nonces < NONCES_MAX);
    }
    natsOptions_Destroy(options);
    return status;
}

static int dial(struct server *server, struct error *error)
{
    struct credentials credentials;
    jsOptions jetstream;
    int result = credentials_read(server->url, &credentials, error);

    jsOptions_Init(&jetstream);
    jetstream.Wait = SERVER_PATIENCE_NS / MILLISECOND;
    if (!result) {
        sigset_t before = signals_block();
        natsStatus status = connect_as(server, &credentials);

        if (!status)
            status = natsConnection_JetStream(&server->jetstream, server->connection, &jetstream);
        signals_restore(before);
        result = server_check(server, status, "connect to", error) ? -ENOTCONN : 0;
    }
    credentials_free(&credentials);
    return result;
}

static int connect_once(struct server *server, server_step *greet, struct error *error)
{
    int status = dial(server, error);

    if (!status)
        status = server->prepare(server, error);
    if (!status && greet)
        status = greet(server, error);
    if (status)
        server_disconnect(server);
    return status;
}

int server_connect(struct server *server, server_step *greet, struct error *error)
{
    int64_t deadline_ns = time_now(CLOCK_MONOTONIC) + SERVER_RECOVERY_NS;
    int status;

    while ((status = connect_once(server, greet, error)) == -EAGAIN &&
           time_now(CLOCK_MONOTONIC) < deadline_ns) {
        server_note_trouble(server, error);
        poll(NULL, 0, SERVER_RETRY_NS / MILLISECOND);
    }
    if (!status)
        server_note_success(server);
    return status;
}

void server_disconnect(struct server *server)
{
    if (!server->connection)
        return;
    natsConnection_Close(server->connection);
    natsSubscription_Destroy(server->subscription);
    natsInbox_Destroy(server->inbox);
    jsCtx_Destroy(server->jetstream);
    natsConnection_Destroy(server->connection);
    server->connection = NULL;
    server->jetstream = NULL;
    server->subscription = NULL;
    server->inbox = NULL;
}

void server_flush(const struct server *server)
{
    if (server->connection)
        (void)natsConnection_FlushTimeout(server->connection, FLUSH_WAIT_MS);
}

void server_note_trouble(struct server *server, const struct error *error)
{
    if (!server->away)
        server->notify("warning: %s; trying again", error->text);
    server->away = true;
}

void server_note_failure(struct server *server, const struct error *error)
{
    server_disconnect(server);
    server_note_trouble(server, error);
    server->retry_ns = time_now(CLOCK_MONOTONIC) + SERVER_RETRY_NS;
}

void server_note_success(struct server *server)
{
    if (server->away)
        server->notify("%s is back", server->url->name);
    server->away = false;
}

bool server_resume(struct server *server)
{
    struct error error;

    if (!server->connection && time_now(CLOCK_MONOTONIC) >= server->retry_ns &&
        connect_once(server, NULL, &error))
        server_note_failure(server, &error);
    return server->connection;
}

/* The library's account of the last failure on this thread, without the place in its source. */
static const char *library_account(natsStatus status)
{
    natsStatus last;
    const char *text = nats_GetLastError(&last);
    const char *sentence = text && last == status ? strstr(text, "): ") : NULL;

    return sentence ? sentence + strlen("): ") : natsStatus_GetText(status);
}

/* A server refuses a subject apart from the request, which then only times out. */
static const char *forbidden_subject(const struct server *server)
{
    const char *refusal = NULL;

    return server->connection &&
                   natsConnection_GetLastError(server->connection, &refusal) == NATS_NOT_PERMITTED
               ? refusal
               : NULL;
}

static const char *cause_of(const struct server *server, natsStatus status)
{
    switch (status) {
    case NATS_NO_SERVER:
        return "no server answers there";
    case NATS_CONNECTION_CLOSED:
    case NATS_INVALID_SUBSCRIPTION:
        return "the connection was closed";
    case NATS_TIMEOUT:
        return "the server did not answer in time";
    case NATS_NO_RESPONDERS:
        return server->has_jetstream
                   ? "its stream or consumer is gone, has no leader, or takes other subjects"
                   : "JetStream does not answer (nats-server needs --jetstream)";
    case NATS_CONNECTION_AUTH_FAILED:
        return "the server refused the credentials, which come from the URL, or from NATS_USER and "
               "NATS_PASSWORD, NATS_TOKEN or NATS_CREDS";
    case NATS_SECURE_CONNECTION_WANTED:
        return "TLS was asked for, and the server has none";
    default:
        return library_account(status);
    }
}

int server_check(const struct server *server, natsStatus status, const char *doing, struct error *error)
{
    if (status == NATS_OK)
        return 0;

    const char *refusal = status == NATS_TIMEOUT ? forbidden_subject(server) : NULL;
    bool passing = status == NATS_TIMEOUT || (status == NATS_NO_RESPONDERS && server->has_jetstream);

    if (refusal)
        return error_set(error, EPERM, "cannot %s %s: %s", doing, server->url->name, refusal);
    return error_set(error, passing ? EAGAIN : EIO, "cannot %s %s: %s%s", doing, server->url->name,
                     cause_of(server, status),
                     status == NATS_SSL_ERROR
                         ? " (NATS_CA names the authority to trust, NATS_CERT and NATS_KEY a client's own)"
                         : "");
}

int server_check_request(struct server *server, natsStatus status, jsErrCode code, const char *doing,
                         struct error *error)
{
    int result = server_check(server, status, doing, error);
    bool answered = !status || code;

    server->has_jetstream |= answered;
    server->timeouts = answered ? 0 : server->timeouts + (status == NATS_TIMEOUT);
    if (!result || !code)
        return result;
    switch (code) {
    case JSClusterIncompleteErr:
    case JSClusterNotActiveErr:
    case JSClusterNotAssignedErr:
    case JSClusterNotAvailErr:
    case JSClusterNotLeaderErr:
    case JSStreamOfflineErr:
    case JSConsumerOfflineErr:
    case JSMaximumConsumersLimitErr: /* those of a reader that was killed lapse */
        return -EAGAIN;
    default:
        return -EPERM;
    }
}

int server_listen(struct server *server, const char *subject, struct error *error)
{
    if (!subject && natsInbox_Create(&server->inbox))
        alloc_failed();

    char *pattern = subject ? xstrdup(subject) : xasprintf("%s.*", server->inbox);
    natsStatus status = natsConnection_SubscribeSync(&server->subscription, server->connection, pattern);

    free(pattern);
    /* Only what was asked for comes, and none of it may be dropped. */
    if (!status && !subject)
        status = natsSubscription_SetPendingLimits(server->subscription, -1, -1);
    return server_check(server, status, "subscribe at", error);
}

int server_receive(struct server *server, int64_t wait_ns, natsMsg **message, struct error *error)
{
    uint64_t queued = 1;
    natsStatus status = wait_ns ? NATS_OK : natsSubscription_QueuedMsgs(server->subscription, &queued);

    *message = NULL;
    if (!status && queued)
        status = natsSubscription_NextMsg(message, server->subscription, MAX(wait_ns / MILLISECOND, 1));
    if (status == NATS_OK || status == NATS_TIMEOUT)
        return *message != NULL;
    return error_negative(server_check(server, status, "read from", error));
}
