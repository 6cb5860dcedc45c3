/* Works out which send a read from a pipe or a Unix socket depends on. The kernel does not number their
 * bytes, so each call is told the length of the queue, in the order of the ring, or QUEUE_UNKNOWN.
 *
 * A link counts all bytes in the order of the stream. Calls that overlap may have moved theirs in any order,
 * so each send and each read has a window in which its bytes lie. A read depends on a send only if every send
 * whose window meets its own is of one process, and then on the earliest. It is asked about some time after
 * it ended, when its rivals have mostly ended too.
 *
 * Untraced processes show only as a queue that is longer or shorter than the targets' calls explain. Their
 * bytes are a send of nobody's, and so is each send since the queue was last accounted for. An untraced
 * reader and an untraced writer can make up for each other, which only a pipe's marks show.
 *
 * A call takes time linear in the calls under way, and a question logarithmic in the unread sends. */
#pragma once

#include "base/array.h"
#include "socket_record.h"

#include <stdbool.h>
#include <stdint.h>

struct placement {
    uint64_t position;
    uint32_t length; /* 0 if the call could not be placed */
    bool weakened;
};

enum link_kind {
    LINK_STREAM,
    LINK_DATAGRAMS,
    /* The name may pass from one socket to another, so a reader's queue need not hold all that is unread. */
    LINK_DATAGRAMS_BY_NAME,
};

struct link_call {
    uint32_t id; /* unique among the calls under way */
    uint32_t target;
    int64_t t_ns;
    uint32_t length, queued;
    bool peeked;
    struct pipe_marks marks;
};

struct link_send {
    uint64_t position; /* in the recording, where each send has a range of its own */
    int64_t t_ns;
    int64_t from;    /* none of its bytes lies before this */
    int64_t through; /* the bytes of all sends up to and with it, once they have ended */
    size_t horizon;  /* the sends from this number on began after it and all earlier ones had ended */
    uint32_t target; /* 0 if its window may hold an untraced writer's bytes */
    uint32_t length;
    bool open;
};

struct link_reader {
    uint32_t call;
    bool miscounted;     /* it may hold foreign bytes that no measure shows */
    int64_t first_start; /* the least start, as it was known when the read began */
    int64_t least_start; /* as it is known by now, unless foreign bytes have made up for what the read took */
    int64_t foreign;     /* the link's, when the read began */
};

/* What was known of a read when it ended. */
struct link_read {
    struct link_reader reader;
    int64_t most_end; /* unless an untraced process reads too */
    int64_t floor;    /* no read that ends later begins before this */
    size_t horizon;   /* the sends from this number on began after it */
    uint32_t length, left;
    bool has_rivals;
};

/* Set the first two fields, and leave the rest zeroed. */
struct link {
    enum link_kind kind;
    uint64_t next_position;

    RING(struct link_send) sends;
    size_t ended;      /* every send before this number has ended */
    size_t accounted;  /* no unknown bytes lie among the sends before this number */
    int64_t written;   /* by the sends that have ended */
    int64_t summed;    /* by those before `ended` */
    int64_t foreign;   /* the untraced writers' part of `written` */
    int64_t forgotten; /* where the windows of the sends that have been dropped end */
    ARRAY(struct link_sender {
        uint32_t call;
        size_t number;
    }) senders;

    int64_t taken;       /* by the reads that have ended, and by untraced readers */
    int64_t unexplained; /* the untraced readers' part of that */
    int64_t least_start; /* of a read whose beginning was not seen */
    int64_t drained;     /* by name: `written` when nothing was last unread anywhere */
    uint32_t reader_inode;
    ARRAY(struct link_reader) readers;

    /* As the last call found a pipe. */
    struct pipe_marks marks;
    uint32_t queued;

    bool measured;       /* it is known what was there before the first send */
    bool foreign_writer; /* one has written since */
    bool miscounted;     /* it is not known how much, until no call is under way */
};

/* Returns the send's position. */
uint64_t link_send_begin(struct link *link, const struct link_call *call);
void link_send_end(struct link *link, const struct link_call *call);

void link_receive_begin(struct link *link, const struct link_call *call);
struct link_read link_receive_end(struct link *link, const struct link_call *call);

/* A datagram's one record is made while no other reader can move the queue of the socket `inode`. */
struct link_read link_receive_datagram(struct link *link, const struct link_call *call, uint32_t inode);

/* A range that ends within the send that the read depends on. Ask in about the order of the reads. */
struct placement link_place(struct link *link, const struct link_read *read);

/* No read that has yet to end begins before this. */
int64_t link_floor(const struct link *link);

/* Call with an earlier floor, once the reads that had ended by then have been placed. */
void link_forget(struct link *link, int64_t floor);

/* The link is another pair of sockets' from now on, and what was unread is gone. */
void link_restart(struct link *link, enum link_kind kind);

void link_free(struct link *link);
