/* Numbers the bytes of one direction of a pipe or of a pair of Unix sockets, which the kernel does not.
 *
 * Only the bytes that targets write get positions. Others may have been queued before the recording, or be
 * written and read by untraced processes, and they show only in the length of the queue. Each call is told
 * that length, in the order of the ring, or QUEUE_UNKNOWN.
 *
 * Invariant: `consumed` never exceeds the bytes that have been read by anyone, and foreign bytes are taken to
 * be ahead of all that is unread. So a receive is placed at its true position or before it. The exception is
 * a first foreign write that falls inside a target's send: it is taken for that send's, and the link then
 * trusts only finished sends for a while. Each call takes constant time. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct placement {
    uint64_t position;
    uint32_t length; /* 0 if the call could not be placed */
    bool weakened;
};

enum {
    LINK_READERS_MAX = 8
};

/* A zeroed link is a new one whose positions start at `origin`. */
struct link {
    uint64_t origin;
    int64_t written; /* by the sends that have ended */
    int64_t foreign;
    int64_t consumed;
    int64_t settled; /* of `written`, what had been read when foreign bytes last turned up */
    uint32_t sending, last_sender;
    uint32_t suspicion; /* how many more sends must end before one under way is trusted */
    bool overlapped;    /* the sends under way may have written in any order */
    bool has_sent, measured;
    uint32_t next_reader;
    struct link_reader {
        uint32_t call;
        int64_t consumed; /* when the call began */
    } readers[LINK_READERS_MAX];
};

/* Returns the position of the send's first byte, which holds unless the link is then `overlapped`. */
uint64_t link_send_begin(struct link *link, uint32_t call, uint32_t queued_after);
struct placement link_send_end(struct link *link, uint32_t length, uint32_t queued_after);

void link_receive_begin(struct link *link, uint32_t call, uint32_t queued_after);
struct placement link_receive_end(struct link *link, uint32_t call, uint32_t length, uint32_t queued_before,
                                  bool peeked);

/* Past every position that the link has given out. */
uint64_t link_end(const struct link *link);
