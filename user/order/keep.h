/* Copies of events that must outlive their batch. The copies made between two calls of keep_turn share one
 * bundle, which is freed at the first turn after all of them were released. A zeroed keep is empty. */
#pragma once

#include "base/array.h"
#include "base/map.h"
#include "trace/event.h"

struct bundle {
    ARRAY(char *) blocks;
    size_t used, size; /* of the last block */
    size_t holders;
};

struct keep {
    struct bundle *current;
    ARRAY(struct bundle *) older;
    /* The endpoints in the current bundle, by id. */
    ARRAY(const struct endpoint *) endpoints;
    struct map endpoint_by_id;
};

/* The copy stays valid until the turn after `(*bundle)->holders` has been decremented for it. */
const struct event *keep_event(struct keep *keep, const struct event *event, struct bundle **bundle);
void keep_turn(struct keep *keep);
void keep_free(struct keep *keep);
