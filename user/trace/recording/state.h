/* The values that the processes hold, and the doubts that are still open. A recording repeats them now and
 * then, so that a reader can start at any file and can resume after damage. A reader that has missed nothing
 * skips them; one that has turns them into events. */
#pragma once

#include "trace/recording/entries.h"

struct held {
    uint32_t variable, site;
    int64_t value;
};

/* What a writer keeps. A zeroed one is empty. */
struct state {
    ARRAY(struct holder {
        uint16_t
            flags; /* its clocks, and whether it has started, exited and ended; 0 before its first event */
        ARRAY(struct held) values;
    }) holders;
    struct map positions; /* (process, variable) → its place in `values` */
    ARRAY(struct doubt) doubts;
    bool any_event;
    int64_t reach_ns;
};

void state_note_event(struct state *state, const struct event *event);
void state_note_doubt(struct state *state, const struct doubt *doubt);
void state_add_entries(struct state *state, const struct catalog *catalog, int64_t watermark_ns,
                       struct bytes *out);
void state_free(struct state *state);

/* What a reader keeps, and the events that it makes up. A zeroed one has seen nothing. */
struct mending {
    ARRAY(uint16_t) seen; /* by process: the flags of its events so far */
    ARRAY(struct event) events;
    ARRAY(struct assignment) assignments;
};

void mending_note(struct mending *mending, uint32_t process, uint16_t flags);

/* Whether the process has been seen to end or exit. */
bool mending_is_over(const struct mending *mending, uint32_t process);

/* Forgets the events, and makes room for those of a payload of this size. */
void mending_clear(struct mending *mending, size_t payload_size);

/* From an ENTRY_HELD. With `opening`, the reading begins here, and so the event is the process's start. */
void mending_restore(struct mending *mending, const struct legend *legend, struct cursor *fields,
                     int64_t at_ns, bool opening);

/* An end for each process that is still running. */
void mending_close(struct mending *mending, int64_t at_ns);

void mending_free(struct mending *mending);
