/* Reads one subject of a run's stream in order, through a pull consumer that is made when it is needed and
 * deleted when it is not. The server drops that of a reader that dies within seconds. After a failure of any
 * call, release it: the next pull then makes another, which goes on from `sequence`. */
#pragma once

#include "fleet/jetstream.h"

/* Set the first three fields, and leave the rest zero. */
struct consumer {
    struct server *server;
    const char *stream, *subject;

    uint64_t sequence; /* in the stream, of the last message received */
    int64_t received;  /* of the last pull */
    bool pulling;

    char *name; /* NULL while the server has none */
    struct pull pull;
    uint64_t delivered;
    int64_t used_ns;
    unsigned timeouts; /* in a row, at making one */
};

/* Asks for up to so many messages and bytes. `tag` must differ from those of the pulls before. */
int consumer_pull(struct consumer *consumer, uint64_t tag, int64_t count, int64_t bytes, struct error *error);

/* Returns 1 if the message is the subject's next, with how many the server has after it, and 0 if it belongs
 * to an earlier consumer. */
int consumer_accept(struct consumer *consumer, natsMsg *message, uint64_t *pending, struct error *error);

bool consumer_awaits(const struct consumer *consumer, uint64_t tag);

/* Returns a pull_end, or fails. */
int consumer_end_pull(struct consumer *consumer, natsMsg *status, struct error *error);

/* Fails if the pull should have ended by `answered_ns`, when the server was asked something that it has
 * answered. A slow link thus delays both alike. */
int consumer_check_pull(const struct consumer *consumer, int64_t answered_ns, struct error *error);

/* Whether it has been unused for so long that the server may be about to drop it. */
bool consumer_is_stale(const struct consumer *consumer);

/* Without a connection it only forgets. */
void consumer_release(struct consumer *consumer);
