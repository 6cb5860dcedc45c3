/* Where a trace's assignments go in a predicate's rows, and what they put there. */
#pragma once

#include "detect/window/strings.h"
#include "order/step.h"
#include "trace/catalog.h"

struct provenance {
    uint64_t index;
    int64_t l;
    uint32_t site;
    uint32_t string; /* its number, or 0 for an integer */
};

struct slots {
    const struct predicate *predicate;
    uint16_t first[CATALOG_VARIABLES_MAX]; /* plus 1, or 0 for a variable that is not read */
    bool ever_set[PREDICATE_VARIABLES_MAX];
    bool had_string[PREDICATE_VARIABLES_MAX],
        had_number[PREDICATE_VARIABLES_MAX]; /* by variable; 0 is no number here */
    struct strings strings;
};

struct slots *slots_new(const struct predicate *predicate);

/* After the catalog has grown. */
void slots_follow(struct slots *slots, const struct catalog *catalog);

/* The slot that an assignment sets, or SLOT_NONE: with `free_key` the one in which the key is free, and
 * otherwise the one that names its key, if it has any. */
static inline uint32_t slots_find(const struct slots *slots, const struct assignment *assignment,
                                  bool free_key)
{
    const struct slot *all = slots->predicate->slots.items;
    uint32_t at = slots->first[assignment->variable] - 1U;

    for (; at != SLOT_NONE; at = all[at].next)
        if (all[at].keying == KEY_FREE ? free_key && assignment->key
                                       : !free_key && assignment_texts_equal(all[at].key, assignment->key))
            break;
    return at;
}

/* Sets the slot of a row, and its prev() if that is a change. */
void slots_assign(struct slots *slots, uint32_t slot, const struct assignment *assignment,
                  const struct step *step, int64_t *values, struct provenance *provenances);

/* A sentence about a key, a string or a number that the predicate names and the trace never had, or NULL. The
 * caller frees it. */
char *slots_warn_of_key(const struct slots *slots);
char *slots_warn_of_string(const struct slots *slots);
char *slots_warn_of_number(const struct slots *slots);
void slots_free(struct slots *slots);
