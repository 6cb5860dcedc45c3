/* Random predicates over a toy's variables, each with its text and with a meaning that is worked out from the
 * manual alone: nothing here is shared with the parser or the evaluator. */
#pragma once

#include "base/rng.h"

#include <stdbool.h>
#include <stddef.h>

/* What is read of a process. */
struct toy_place {
    uint32_t variable;
    const char *key; /* NULL for none */
    bool previous;
};

struct toy_value {
    int64_t number;
    const char *text; /* NULL for a number */
    uint64_t set_by;
};

struct snapshot;

/* The state in which a phrase is evaluated. */
struct phrase_state {
    const struct snapshot *snapshot;
    struct toy_value (*read)(const struct snapshot *snapshot, size_t process, struct toy_place place);
    size_t process_count;
    const char *key; /* that the free key stands for */
};

struct phrase;

/* It names p1 and p2 at most. With `keyed` it has a free key. */
struct phrase *phrase_generate(bool keyed, struct rng *rng);
const char *phrase_text(const struct phrase *phrase);
bool phrase_ranges_over(const struct phrase *phrase, uint32_t variable);
bool phrase_holds(const struct phrase *phrase, const struct phrase_state *state);
void phrase_free(struct phrase *phrase);
