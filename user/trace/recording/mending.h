/* What a reader of a recording keeps in order to resume from a state, and the events that it makes up. A
 * zeroed one has seen nothing. */
#pragma once

#include "trace/holdings.h"
#include "trace/recording/entries.h"

struct mending {
    ARRAY(uint16_t) seen; /* by process: the flags of its events so far */
    /* By process, the keys that the events so far have left set. A state names no key that is 0, so those of
     * these that it lacks must be cleared. */
    ARRAY(struct holdings) keys;
    /* From the ENTRY_HELD_TEXT that come before a process's ENTRY_HELD. */
    struct holdings stated;
    uint32_t stated_process;

    ARRAY(struct event) events;
    ARRAY(struct assignment) assignments;
    ARRAY(struct holdings) spent; /* the assignments point into these */
};

void mending_note(struct mending *mending, uint32_t process, uint16_t flags);

/* For every event that is read, once there has been one with a key. */
void mending_note_keys(struct mending *mending, const struct event *event);

/* Whether the process has been seen to end or exit. */
bool mending_is_over(const struct mending *mending, uint32_t process);

/* Forgets the events. */
void mending_clear(struct mending *mending);

/* From an ENTRY_REACH, an ENTRY_HELD_TEXT and an ENTRY_HELD. With `opening`, the reading begins here, and so
 * the process starts. */
void mending_begin_state(struct mending *mending);
void mending_read_texts(struct mending *mending, const struct legend *legend, struct cursor *fields);
void mending_restore(struct mending *mending, const struct legend *legend, struct cursor *fields,
                     int64_t at_ns, bool opening);

/* After the last entry of a block: points the events at their assignments. */
void mending_settle(struct mending *mending);

/* An end for each process that is still running. */
void mending_close(struct mending *mending, int64_t at_ns);

void mending_free(struct mending *mending);
