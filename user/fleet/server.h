/* A connection to the NATS server of a run, for one thread. It is never mended: after any failure it is
 * thrown away and made again, and its user resumes from what it knows to have arrived. Only the servers that
 * the URL names are ever dialled.
 *
 * Here and in the modules above, -EAGAIN is a failure that a cluster mends by itself, as by an election. */
#pragma once

#include "base/nanos.h"
#include "fleet/notice.h"
#include "fleet/url.h"

#include <nats/nats.h>

/* How long a server may take over anything, a cluster to recover, and a client waits before it tries again.
 */
#define SERVER_PATIENCE_NS (5 * SECOND)
#define SERVER_RECOVERY_NS (30 * SECOND)
#define SERVER_RETRY_NS    (250 * MILLISECOND)

struct server;

typedef int server_step(struct server *server, struct error *error);

/* Set the first three fields, and leave the rest zero. */
struct server {
    const struct run_url *url;
    notifier *notify;
    server_step *prepare; /* runs on each new connection */

    natsConnection *connection; /* NULL while there is none */
    jsCtx *jetstream;
    natsSubscription *subscription;
    natsInbox *inbox;
    bool has_jetstream; /* it has answered before */
    unsigned timeouts;  /* of requests to JetStream, since it last answered one */
    bool away;          /* the user has been told so */
    int64_t retry_ns;
};

/* Makes the first connection, and runs `greet` on it unless that is NULL. It waits out an election, and no
 * other failure. */
int server_connect(struct server *server, server_step *greet, struct error *error);
void server_disconnect(struct server *server);

/* Waits briefly for the server to have read what was sent. */
void server_flush(const struct server *server);

/* Both warn once for each absence, and a failure also disconnects. */
void server_note_trouble(struct server *server, const struct error *error);
void server_note_failure(struct server *server, const struct error *error);
void server_note_success(struct server *server);

/* Whether there is a connection, after trying for one if it is time to. */
bool server_resume(struct server *server);

/* 0 for NATS_OK, and otherwise an error that says "cannot `doing` URL" and why. */
int server_check(const struct server *server, natsStatus status, const char *doing, struct error *error);

/* The same for a request to JetStream, which also gives a code. What JetStream refuses is -EPERM. */
int server_check_request(struct server *server, natsStatus status, jsErrCode code, const char *doing,
                         struct error *error);

/* Subscribes to `subject`, or with NULL to everything under `inbox`. */
int server_listen(struct server *server, const char *subject, struct error *error);

/* Returns 1 with a message for the caller to destroy, or 0 if none came in time. */
int server_receive(struct server *server, int64_t wait_ns, natsMsg **message, struct error *error);
