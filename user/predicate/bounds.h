/* What a predicate can be when each process may have any of several rows of values: interval arithmetic, with
 * local expressions worked out for each row. It ignores which rows can occur together, so only a definite
 * answer means anything. */
#pragma once

#include "predicate/binding.h"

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
