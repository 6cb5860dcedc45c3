/* A recorder that is restarted continues its processes. The latest source to start a process speaks for it:
 * an `end` from another is dropped, and the change of recorder is a doubt. A zeroed one is ready. */
#pragma once

#include "order/merge.h"

struct tenure {
    uint32_t source; /* plus 1 */
    bool ended;
    int64_t ended_ns;
};

struct succession {
    ARRAY(struct tenure) tenures; /* by process */
    ARRAY(struct event *) copies; /* of the runs that it changed */
};

/* The runs that it changes are valid until the next call. */
void succession_amend(struct succession *succession, const struct catalog *catalog, struct merged *merged);
void succession_free(struct succession *succession);
