/* How far back messages let a tight violation (see solve/job.h) reach, whatever the skew. Two facts bound it:
 *
 * - It is new only because of a change of value, so it holds the causal past of one.
 * - Events that change no value can be added to it. So it ends at a change that it leaves out.
 *
 * Where the processes that change their values also talk, windows therefore stay short at an infinite
 * epsilon, and the others do not count. A zeroed horizon is ready. It serves one timeline, and `from_ns` must
 * not fall from one call to the next. */
#pragma once

#include "detect/window/causality.h"

/* The tight violations whose time is in [from_ns, to_ns] have all their states last until `floor_ns`. */
struct span {
    int64_t floor_ns, from_ns, to_ns;
};

/* How far a process's updates have been searched for changes. All are events. */
struct bookmark {
    uint64_t searched_behind, latest_change, searched_ahead;
};

struct horizon {
    bool every_event_changes; /* set it if the timeline lacks some of the values, as with keys */
    struct causality causality;
    ARRAY(struct bookmark) bookmarks;
    ARRAY(uint64_t) cuts;
};

/* A floor for the span that is no lower than its own. `reads` is a binding's. */
int64_t horizon_raise(struct horizon *horizon, const struct timeline *timeline, const bool *reads,
                      struct span span);

/* The same for all time from `from_ns` on, as long as no other process comes to be read. */
int64_t horizon_settle(struct horizon *horizon, const struct timeline *timeline, const bool *reads,
                       int64_t floor_ns, int64_t from_ns);
void horizon_free(struct horizon *horizon);
