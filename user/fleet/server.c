#include "fleet/server.h"

#include "fleet/thread.h"

#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#define RETRY_AFTER_NS (250 * MILLISECOND)

struct credentials {
    const char *user, *password, *token;
    const char *creds_path, *ca_path, *certificate_path, *key_path;
};

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

static int read_path(const char *name, const char **path, struct error *error)
{
    *path = variable(name);
    /* The value is not shown: people do put a file's contents where its name belongs. */
    return *path && access(*path, R_OK) ? error_errno(error, "cannot read the file that %s names", name) : 0;
}

static int read_credentials(const struct run_url *url, struct credentials *credentials, struct error *error)
{
    *credentials = (struct credentials){url->user, url->password, .token = url->token};
    if (!url->user && !url->token) {
        credentials->user = variable("NATS_USER");
        credentials->password = variable("NATS_PASSWORD");
        credentials->token = credentials->user ? NULL : variable("NATS_TOKEN");
    }
    if (read_path("NATS_CREDS", &credentials->creds_path, error) ||
        read_path("NATS_CA", &credentials->ca_path, error) ||
        read_path("NATS_CERT", &credentials->certificate_path, error) ||
        read_path("NATS_KEY", &credentials->key_path, error))
        return -EACCES;
    if (!credentials->certificate_path != !credentials->key_path)
        return error_set(error, EINVAL, "a client certificate needs both NATS_CERT and NATS_KEY");
    return 0;
}

static natsStatus set_credentials(natsOptions *options, bool tls, const struct credentials *credentials)
{
    natsStatus status =
        natsOptions_SetSecure(options, tls || credentials->ca_path || credentials->certificate_path);

    if (!status && credentials->ca_path)
        status = natsOptions_LoadCATrustedCertificates(options, credentials->ca_path);
    if (!status && credentials->certificate_path)
        status =
            natsOptions_LoadCertificatesChain(options, credentials->certificate_path, credentials->key_path);
    if (!status && credentials->user)
        status = natsOptions_SetUserInfo(options, credentials->user, credentials->password);
    if (!status && credentials->token)
        status = natsOptions_SetToken(options, credentials->token);
    if (!status && credentials->creds_path)
        status = natsOptions_SetUserCredentialsFromFiles(options, credentials->creds_path, NULL);
    return status;
}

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

static int dial(struct server *server, struct error *error)
{
    struct credentials credentials;
    natsOptions *options = NULL;
    jsOptions jetstream;

    if (read_credentials(server->url, &credentials, error))
        return -EACCES;

    sigset_t before = signals_block();
    natsStatus status = natsOptions_Create(&options);

    jsOptions_Init(&jetstream);
    jetstream.Wait = SERVER_PATIENCE_NS / MILLISECOND;
    if (!status && !(status = set_behaviour(options, server->url)) &&
        !(status = set_credentials(options, server->url->tls, &credentials)) &&
        !(status = natsConnection_Connect(&server->connection, options)))
        status = natsConnection_JetStream(&server->jetstream, server->connection, &jetstream);
    signals_restore(before);

    int result = server_check(server, status, "connect to", error);

    natsOptions_Destroy(options);
    return result;
}

int server_connect(struct server *server, struct error *error)
{
    int status = dial(server, error);

    if (!status)
        status = server->prepare(server, error);
    if (status)
        server_disconnect(server);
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

void server_note_failure(struct server *server, const struct error *error)
{
    server_disconnect(server);
    if (!server->away)
        server->notify("warning: %s; trying again", error->text);
    server->away = true;
    server->retry_ns = time_now(CLOCK_MONOTONIC) + RETRY_AFTER_NS;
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
        server_connect(server, &error))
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

static const char *cause_of(const struct server *server, natsStatus status)
{
    const char *refusal = NULL;

    /* A server refuses a subject apart from the request, which then only times out. */
    if (server->connection && natsConnection_GetLastError(server->connection, &refusal) == NATS_NOT_PERMITTED)
        return refusal;
    switch (status) {
    case NATS_NO_SERVER:
        return "no server answers there";
    case NATS_CONNECTION_CLOSED:
    case NATS_INVALID_SUBSCRIPTION:
        return "the connection was closed";
    case NATS_TIMEOUT:
        return "the server did not answer in time";
    case NATS_NO_RESPONDERS:
        return "JetStream does not answer (nats-server needs --jetstream)";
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
    return error_set(error, EIO, "cannot %s %s: %s%s", doing, server->url->name, cause_of(server, status),
                     status == NATS_SSL_ERROR
                         ? " (NATS_CA names the authority to trust, NATS_CERT and NATS_KEY a client's own)"
                         : "");
}

int server_ensure_stream(struct server *server, jsStreamConfig *config, struct error *error)
{
    jsStreamInfo *info = NULL;
    jsErrCode code = 0;
    natsStatus status = js_GetStreamInfo(&info, server->jetstream, config->Name, NULL, &code);

    if (status == NATS_NOT_FOUND)
        status = js_AddStream(&info, server->jetstream, config, NULL, &code);
    jsStreamInfo_Destroy(info);
    return code == JSStreamNameExistErr ? 0 : server_check(server, status, "make a stream at", error);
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

int server_pull(struct server *server, const struct pull *pull, struct error *error)
{
    char *subject = xasprintf("$JS.API.CONSUMER.MSG.NEXT.%s.%s", pull->stream, pull->consumer);
    char *reply = xasprintf("%s.%zu", server->inbox, pull->tag);
    char *request = xasprintf("{\"batch\":%d,\"max_bytes\":%" PRId64 ",\"expires\":%" PRId64 "}", pull->count,
                              pull->bytes, pull->wait_ns);
    natsStatus status = natsConnection_PublishRequestString(server->connection, subject, reply, request);

    free(subject);
    free(reply);
    free(request);
    return server_check(server, status, "read from", error);
}

size_t server_pull_tag(const natsMsg *message)
{
    const char *dot = strrchr(natsMsg_GetSubject(message), '.');

    return dot ? strtoul(dot + 1, NULL, 10) : SIZE_MAX;
}
