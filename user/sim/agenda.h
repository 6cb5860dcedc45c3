/* What is to happen, soonest first: a binary heap. A zeroed one is empty. */
#pragma once

#include "base/array.h"
#include "trace/event.h"

enum {
    PUBLISHED_MAX = 4, /* variables of a workload */
};

/* What an action is told: where it runs, who sent the message if there was one, and two words of its own. */
struct cue {
    uint32_t process, sender;
    int64_t a, b;
};

struct world;

typedef void action(struct world *world, struct cue cue);

/* An event to come, or one that has happened and waits for its turn in the trace. */
struct happening {
    int64_t at_ns;
    uint64_t rank; /* settles ties */
    action *act;   /* may be NULL */
    struct cue cue;
    uint16_t flags; /* enum event_flag */
    struct stamp hlc;
    uint64_t message;
    bool arrives;
    uint8_t published; /* a bit for each variable that it sets */
    int64_t values[PUBLISHED_MAX];
    int64_t key;
    uint32_t site;
};

struct agenda {
    ARRAY(struct happening) heap;
};

void agenda_add(struct agenda *agenda, struct happening happening);

/* It must not be empty. */
struct happening agenda_take(struct agenda *agenda);

/* TIME_MAX if it is empty. */
int64_t agenda_next_ns(const struct agenda *agenda);
