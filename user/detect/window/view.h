/* The timeline as it is for one key, on which the rest of the detector works as on any other. It shares the
 * events and whatever else the key does not change, so it costs nothing for each event. A zeroed one is
 * ready. */
#pragma once

#include "detect/window/keys.h"

struct view {
    struct timeline timeline;
    ARRAY(struct track) merged; /* they own only their updates, rows and provenances */
};

/* `key` is NULL for a blank one. The view is valid until the keys or their timeline change. */
void view_show(struct view *view, const struct keys *keys, const struct key *key);
void view_free(struct view *view);
