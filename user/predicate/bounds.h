/* What a predicate can be when each process may have any of several rows of values: interval arithmetic, with
 * local expressions worked out for each row. It ignores which rows can occur together, so only a definite
 * answer means anything. */
#pragma once

#include "predicate/evaluate.h"

struct choices {
    const int64_t *rows; /* one after another */
    size_t count;        /* 0 for any values at all */
};

enum possibility {
    NEVER_TRUE,
    MAYBE_TRUE,
    ALWAYS_TRUE,
};

/* `choices` is by process. */
enum possibility bounds_decide(const struct binding *binding, const struct choices *choices);

/* Whether the predicate may be true for a key, whatever else the processes hold and whoever is absent. Only
 * the slots with the free key are read from `choices`, and each process has a row at least. NULL stands for a
 * blank key, whose values are all 0. */
bool bounds_admit_key(const struct binding *binding, const struct choices *choices);

/* As a high end it stands for infinity, and negated as a low end for minus infinity. As the other end it is
 * an ordinary bound. Two of them add up without overflow. */
#define HUGE_BOUND ((wide)1 << 125)

/* Both ends belong to it. */
struct interval {
    wide low, high;
};

struct interval bounds_of(const struct expression *expression, const struct binding *binding,
                          const struct choices *choices, const struct scope *scope);

/* Of a local expression whose process may have any values at all. */
struct interval bounds_of_unknown(const struct expression *local);
