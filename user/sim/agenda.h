/* What is to happen, soonest first: a binary heap. A zeroed one is empty. */
#pragma once

#include "base/array.h"
#include "trace/event.h"

/* Of two at one time, the earlier in this list goes first. A change of value so has c = 0, and the state
 * before it ends a nanosecond earlier, whatever messages share its tick. */
enum act {
    ACT_START,
    ACT_CHANGE,
    ACT_ACQUIRE,
    ACT_RELEASE,
    ACT_RELEASE_LATE,
    ACT_RECEIVE,
    ACT_RECEIVE_TOKEN,
    ACT_SEND,
    ACT_END,
};

struct happening {
    int64_t at_ns;
    uint64_t rank; /* settles ties */
    enum act act;
    uint32_t process;
    struct stamp hlc;
    uint64_t message;
    int64_t value; /* that is set; for a send, how many receive it */
};

struct agenda {
    ARRAY(struct happening) heap;
};

void agenda_add(struct agenda *agenda, struct happening happening);

/* It must not be empty. */
struct happening agenda_take(struct agenda *agenda);

/* TIME_MAX if it is empty. */
int64_t agenda_next_ns(const struct agenda *agenda);
