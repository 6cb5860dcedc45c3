/* The kinds of channel that messenger_truth.c drives.
 *
 * Another kind is one more row of `transports`, and gets its rounds and its line in the score from that.
 * Every byte of a send is its number on the channel, and a receive returns those bytes without any header. A
 * kind that carries none, such as a lock or the end of a stream, passes the number through shared memory that
 * its `open` maps: the send stores it before letting go, and the receive returns it as one byte. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum {
    SENDS = 120, /* on a channel; each number fits a byte */
    BUFFER_SIZE = 4096,
};

/* It is opened before the processes that use it are forked. */
struct channel {
    const struct transport *transport;
    int in, out;
    int impatient_in, impatient_out; /* of a pipe, which has no flag for one call */
    struct sockaddr_storage to;
    socklen_t to_size; /* 0 if `out` is connected */
    bool shared;       /* it may have several writers and readers */
};

struct transport {
    const char *name; /* its first word is that of the events' "peer" */
    void (*open)(struct channel *channel);
    /* Both return what their system call did. `way` is random, and a send of NULL must fail. */
    ssize_t (*send)(const struct channel *channel, const uint8_t *bytes, size_t size, uint64_t way);
    ssize_t (*receive)(const struct channel *channel, uint8_t *bytes, size_t size, uint64_t way);
    int family, type;
};

extern const struct transport transports[];
extern const size_t transport_count;

static inline int must(int result, const char *what)
{
    if (result < 0) {
        perror(what);
        exit(1);
    }
    return result;
}
