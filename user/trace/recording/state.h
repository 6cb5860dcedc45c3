/* The values that the processes hold, and the doubts that are still open. A recording repeats them now and
 * then, so that a reader can start at any file and can resume after damage. A reader that has missed nothing
 * skips them; one that has turns them into events (mending.h). */
#pragma once

#include "trace/holdings.h"
#include "trace/recording/entries.h"

enum {
    STATE_CLOCKS = EVENT_HAS_T | EVENT_HAS_HLC,
    STATE_OVER = EVENT_EXIT | EVENT_END,
};

struct held {
    uint32_t variable, site;
    int64_t value;
};

/* What a writer keeps. A zeroed one is empty. */
struct state {
    ARRAY(struct holder {
        uint16_t
            flags; /* its clocks, and whether it has started, exited and ended; 0 before its first event */
        ARRAY(struct held) values; /* of variables without a key; 0 for a string */
        struct holdings holdings;  /* the keyed values and the strings */
    }) holders;
    struct map positions; /* (process, variable) → its place in `values` */
    ARRAY(struct doubt) doubts;
    bool any_event;
    int64_t reach_ns;
};

void state_note_event(struct state *state, const struct event *event);
void state_note_doubt(struct state *state, const struct doubt *doubt);
bool state_has_texts(const struct state *state);
void state_add_entries(struct state *state, const struct catalog *catalog, int64_t watermark_ns,
                       struct bytes *out);
void state_free(struct state *state);
