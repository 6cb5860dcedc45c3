/* The values that one process holds, by variable and key. One that goes back to 0 is forgotten, so memory
 * follows the keys in use. A zeroed one is empty, and it owns its texts. */
#pragma once

#include "base/array.h"
#include "base/map.h"
#include "trace/event.h"

struct holding {
    struct assignment assignment;
    uint32_t site;
    uint32_t rank; /* among those of its variable whose keys have one hash */
    uint64_t hash;
};

struct holdings {
    ARRAY(struct holding) all; /* in no order */
    struct map positions;
};

void holdings_assign(struct holdings *holdings, const struct assignment *assignment, uint32_t site);

/* NULL if it is 0. Valid until the next change. */
const struct assignment *holdings_find(const struct holdings *holdings, uint32_t variable, const char *key);
void holdings_free(struct holdings *holdings);
