/* The recent past of every process, as one predicate sees it: when each event was, what it received, and the
 * values of the predicate's variables. State k of a process is the one after its event k. */
#pragma once

#include "base/nanos.h"
#include "detect/window/custody.h"
#include "detect/window/slots.h"

struct tick {
    int64_t l;
    int64_t pull; /* the latest l of any send received up to here */
    uint64_t origin_index;
    uint32_t origin_process; /* ID_NONE without an edge from another process */
    bool tied;               /* c > 0, so the state before it still holds at l */
};

/* An event that set one of the variables. */
struct update {
    uint64_t index;
    int64_t l, last_before;
    uint64_t chain;    /* see custody.h; 0 if it leaves every value 0 */
    uint64_t absences; /* how many of the process's rows before this one are absent */
};

/* A receive whose send is not known. */
struct stray {
    uint64_t index;
    int64_t l;
};

/* Neither `ticks` nor `updates` is ever empty: an event 0 at TIME_MIN stands for the state at the outset. */
struct track {
    ARRAY(struct tick) ticks;
    uint64_t oldest; /* the index of ticks.items[0] */
    ARRAY(struct update) updates;
    ARRAY(int64_t) rows;                  /* a row for each update */
    ARRAY(struct provenance) provenances; /* likewise */
    int64_t *values;                      /* the latest row, as it is when the process is present */
    ARRAY(struct stray) strays;
    /* For a shared span: the states that `start` and `end` allow, and how many starts are yet to come. */
    uint64_t least, greatest;
    uint32_t starts_due;
    bool wakes; /* its next event ends its absence, even if a damaged recording has lost the `start` */
    struct hearsay hearsay;
};

struct timeline {
    ARRAY(struct track) tracks; /* by process */
    size_t slot_count;          /* in a row, whose last slot is for absence */
    bool shared_span;           /* no process is ever absent: snapshots hold every start and no end */
    struct slots *slots;
    const char *key;           /* that the free key stands for; only a view has one (see keys.h) */
    int64_t first_ns, last_ns; /* of any event */
    int64_t until_ns;          /* how far the trace is known to go: `last_ns`, or live the watermark */
    int64_t start_ns, end_ns;  /* for a shared span: the latest start, and `last` before any end */
    struct custody custody;
};

void timeline_init(struct timeline *timeline, const struct predicate *predicate,
                   const struct catalog *catalog, bool shared_span);

/* After the catalog has grown. */
void timeline_follow(struct timeline *timeline, const struct catalog *catalog);
void timeline_push(struct timeline *timeline, const struct step *steps, size_t count);

/* Drops what cannot matter to snapshots whose states all last until `floor_ns`. */
void timeline_forget(struct timeline *timeline, int64_t floor_ns);
void timeline_mark_strings(struct timeline *timeline);
void timeline_free(struct timeline *timeline);

struct census {
    uint64_t events;
    int64_t first_ns, last_ns; /* of those events, if there are any */
};

struct census timeline_census(const struct timeline *timeline, int64_t from_ns, int64_t to_ns);

/* A process that is absent in a state that lasts until `from_ns` and has begun by `to_ns`, or ID_NONE. With
 * `reads`, which is a binding's, only one that the predicate reads. */
uint32_t timeline_find_absent(const struct timeline *timeline, const bool *reads, int64_t from_ns,
                              int64_t to_ns);

/* The latest stray receive that a state holds, or NULL. */
const struct stray *track_stray_in(const struct track *track, uint64_t state);

/* Raises `cut`, a state for each process, to the least one that has no message received before it is sent,
 * and whose states all last until `floor_ns`. False if a shared span has no such cut. */
bool timeline_least_cut(const struct timeline *timeline, int64_t floor_ns, uint64_t *cut);

/* The greatest cut with no event after `to_ns`, and no message received before it is sent. False if it is not
 * at least `least`. */
bool timeline_greatest_cut(const struct timeline *timeline, int64_t to_ns, const uint64_t *least,
                           uint64_t *cut);

/* The first state that lasts until `at_ns`, and the last one that has begun by then. */
uint64_t track_state_lasting(const struct track *track, int64_t at_ns);
uint64_t track_state_begun(const struct track *track, int64_t at_ns);

/* The same, and the one in force in a state, as positions in `updates`. */
size_t track_update_lasting(const struct track *track, int64_t at_ns);
size_t track_update_begun(const struct track *track, int64_t at_ns);
size_t track_update_in(const struct track *track, uint64_t state);

static inline uint64_t track_newest(const struct track *track)
{
    return track->oldest + track->ticks.count - 1;
}

static inline const struct tick *track_tick(const struct track *track, uint64_t index)
{
    return &track->ticks.items[index - track->oldest];
}

static inline int64_t tick_last_before(const struct tick *tick)
{
    return tick->l - (!tick->tied && tick->l > TIME_MIN);
}

/* Until when a state holds, as far as is known. */
static inline int64_t track_last(const struct track *track, uint64_t state)
{
    return state < track_newest(track) ? tick_last_before(track_tick(track, state + 1)) : TIME_MAX;
}

/* The earliest that a state may end in a snapshot that reaches `at_ns` and has at most this skew. */
static inline int64_t reach_back(int64_t at_ns, int64_t skew_ns)
{
    return skew_ns == TIME_MAX ? TIME_MIN : time_sub(at_ns, skew_ns);
}
