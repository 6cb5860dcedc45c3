/* Turns the records of the message probes into sends and receives. Every record is shown to it twice: to
 * socket_calls_peek in the order of the ring, where it learns how each send ended, and later to
 * socket_calls_resolve in the order of the stamps. A send that has not ended by then is open-ended. */
#pragma once

#include "socket_record.h"
#include "trace/event.h"

struct resolved_call {
    uint16_t flags; /* EVENT_SEND or EVENT_RECEIVE, and perhaps EVENT_WEAKENED */
    struct message message;
};

struct socket_calls;

struct socket_calls *socket_calls_new(uint64_t recorder_uid, uint64_t boot_hash);
void socket_calls_peek(struct socket_calls *calls, const struct record_header *record);

/* The stamp of the earliest send that is worth waiting for, or `arrived_ns`. */
int64_t socket_calls_hold(const struct socket_calls *calls, int64_t arrived_ns);

/* False if the record is no event. The endpoint is valid until the next call. */
bool socket_calls_resolve(struct socket_calls *calls, const struct record_header *record,
                          struct resolved_call *call);

/* The next of the io_uring receives that the record shows the program to know of, if there is one more. */
bool socket_calls_release(struct socket_calls *calls, const struct record_header *record,
                          struct resolved_call *call);

void socket_calls_forget_idle(struct socket_calls *calls, int64_t now_ns);
void socket_calls_free(struct socket_calls *calls);
