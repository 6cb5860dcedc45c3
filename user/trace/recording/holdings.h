/* The keyed values and the strings that one process holds. One that goes back to 0 is forgotten, so memory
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

/* A plain integer is not kept, but ends the string that its variable held. */
void holdings_assign(struct holdings *holdings, const struct assignment *assignment, uint32_t site);
bool holdings_have(const struct holdings *holdings, uint32_t variable, const char *key);
void holdings_free(struct holdings *holdings);
