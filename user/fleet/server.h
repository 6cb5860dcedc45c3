/* A connection to the NATS server of a run, for one thread. It is never mended: after any failure it is
 * thrown away and made again, and its user resumes from what it knows to have arrived. Only the servers that
 * the URL names are ever dialled. Credentials come from the URL, or else from NATS's own variables. */
#pragma once

#include "base/nanos.h"
#include "fleet/notice.h"
#include "fleet/url.h"

#include <nats/nats.h>

/* How long a server may take over anything. */
#define SERVER_PATIENCE_NS (5 * SECOND)

/* Set the first three fields, and leave the rest zero. */
struct server {
    const struct run_url *url;
    notifier *notify;
    /* Runs on each new connection. */
    int (*prepare)(struct server *server, struct error *error);

    natsConnection *connection; /* NULL while there is none */
    jsCtx *jetstream;
    natsSubscription *subscription;
    natsInbox *inbox;
    bool away; /* the user has been told so */
    int64_t retry_ns;
};

int server_connect(struct server *server, struct error *error);
void server_disconnect(struct server *server);

/* Disconnects, and warns once for each absence. */
void server_note_failure(struct server *server, const struct error *error);
void server_note_success(struct server *server);

/* Whether there is a connection, after trying for one if it is time to. */
bool server_resume(struct server *server);

/* 0 for NATS_OK, and otherwise an error that says "cannot `doing` URL" and why. */
int server_check(const struct server *server, natsStatus status, const char *doing, struct error *error);

/* Makes the stream unless it exists. One that exists is left as its owner configured it. */
int server_ensure_stream(struct server *server, jsStreamConfig *config, struct error *error);

/* Subscribes to `subject`, or with NULL to the answers of server_pull. */
int server_listen(struct server *server, const char *subject, struct error *error);

/* Returns 1 with a message for the caller to destroy, or 0 if none came in time. */
int server_receive(struct server *server, int64_t wait_ns, natsMsg **message, struct error *error);

/* A request for a consumer's next messages. It is over once `count` have come, or a message without a reply
 * subject, whose tag server_pull_tag gives. */
struct pull {
    const char *stream, *consumer;
    size_t tag;
    int count;
    int64_t bytes; /* 0 for any number */
    int64_t wait_ns;
};

int server_pull(struct server *server, const struct pull *pull, struct error *error);
size_t server_pull_tag(const natsMsg *message);
