/* What recordings and jobs both need of JetStream: streams, stored messages and pull requests. */
#pragma once

#include "fleet/server.h"
#include "trace/bytes.h"

/* Gives what the server says of a stream, for the caller to destroy. With a `filter`, that lists the subjects
 * that match. It fails with -ENOENT if there is no such stream, and with -EHOSTDOWN if none of the servers
 * that hold it is up. */
int jetstream_describe(struct server *server, const char *stream, const char *filter, jsStreamInfo **info,
                       struct error *error);

/* As jetstream_describe, but a stream that is not there is made: with three replicas if the server allows,
 * and otherwise with one. One that exists is left as its owner configured it. */
int jetstream_ensure_stream(struct server *server, jsStreamConfig *config, const char *filter,
                            jsStreamInfo **info, struct error *error);

struct publication {
    const char *stream, *subject;
    const char *id; /* by which the server knows a repeat; may be NULL */
    const uint8_t *bytes;
    size_t size;
    const char *doing; /* for an error */
};

/* Succeeds only if the stream has the message, and gives its sequence there. After -ESTALE the server has
 * noted the id without the message, which then needs another id. */
int jetstream_publish(struct server *server, const struct publication *publication, uint64_t *sequence,
                      struct error *error);

/* A request for a consumer's next messages, which come to the server's inbox. It is over once `count` have
 * come, or a status. */
struct pull {
    const char *stream, *consumer;
    uint64_t tag;
    int64_t count;
    int64_t bytes; /* 0 for any number */
    int64_t wait_ns;
};

/* Shrinks a pull to what the consumer, and so the server and the account, allow. */
void pull_fit(struct pull *pull, const jsConsumerConfig *config);
int pull_send(const struct pull *pull, struct server *server, struct error *error);

bool pull_is_status(const natsMsg *message);
uint64_t pull_tag_of(const natsMsg *status);

enum pull_end {
    PULL_EXPIRED, /* there was nothing more in its time */
    PULL_FULL,
};

/* Returns a pull_end, or fails with the server's words. `received` is how many messages the pull brought. */
int pull_end_of(natsMsg *status, int64_t received, const struct server *server, struct error *error);
