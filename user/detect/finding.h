/* A run of violations that lie within epsilon of one another, with the snapshot of least skew among them. */
#pragma once

#include "trace/event.h"

#include <stddef.h>

struct witness_value {
    uint32_t variable;
    int64_t value;
    uint64_t set_index; /* the event that last set it (or the exit that cleared it); 0 if none did */
    int64_t since_ns;   /* that event's l, or TIME_MIN */
    uint32_t site;      /* that event's site, or ID_NONE */
    char *key, *text;   /* as in an assignment */
    bool of_free_key;
    bool previous; /* it is prev() of the variable */
};

struct witness_state {
    uint64_t events; /* k */
    /* When the state holds. `last_ns` is TIME_MAX if the next event was not known when the snapshot was
     * found. */
    int64_t first_ns, last_ns;
    /* The predicate's truth rests on the processes marked so: it holds whatever values the others have. */
    bool matters;
    bool absent;
    /* The process's variables that the predicate reads; none if it is absent. */
    struct witness_value *values;
    size_t value_count;
};

struct finding {
    int64_t skew_ns;
    /* From the earliest max(first) of its violations to the latest time at which one still holds. A latent
     * one holds at its max(first). solve/job.h has the exact terms. */
    int64_t from_ns, to_ns;
    /* The longest that the predicate stayed true by the clocks, and whether it still was when last looked at.
     */
    int64_t lasted_ns;
    bool lasting;
    char *key; /* that the predicate's free key stands for, or NULL */
    /* With `for`, the time that `skew_ns` is enough to cover. The snapshot is the last of those that cover
     * it, and can have less skew of its own. */
    int64_t duration_ns, covered_from_ns;
    /* By process number, for every process that the catalog had. */
    struct witness_state *states;
    size_t state_count;
};

/* A violation whose states an absent process could have ordered, and that was too brief to rule that out. */
struct set_aside {
    uint32_t absent;
    int64_t at_ns;
};

struct witness_state witness_state_copy(const struct witness_state *state);
void witness_state_free(struct witness_state *state);

/* NULL for NULL. */
struct finding *finding_copy(const struct finding *finding);

/* Says what the free key stands for, in a finding that has no key yet. */
void finding_set_key(struct finding *finding, const char *key);
void finding_free(struct finding *finding);
