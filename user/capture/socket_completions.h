/* The TCP receives that io_uring has finished, until the program is seen to know of them. A zeroed table is
 * empty. */
#pragma once

#include "base/array.h"
#include "base/map.h"
#include "socket_record.h"
#include "trace/event.h"

struct completion {
    struct endpoint endpoint; /* a copy: the program may take longer than a description lives */
    uint32_t seq, length, number;
    uint32_t copied_seq; /* the record's */
};

struct completion_ring {
    uint64_t ring;
    uint32_t target;
    int64_t used_ns;
    RING(struct completion) held;
};

struct completions {
    ARRAY(struct completion_ring) rings;
    struct map by_ring;
    int64_t swept_ns;
};

void completions_hold(struct completions *table, const struct completion_record *record,
                      const struct endpoint *endpoint);

/* The oldest receive that the progress covers, if there is one. It is valid until the next call. */
bool completions_take(struct completions *table, const struct progress_record *progress,
                      struct message *receive);

void completions_forget_idle(struct completions *table, int64_t now_ns);
void completions_free(struct completions *table);
