/* A C++ call through a second or virtual base class goes to a thunk, which adjusts `this` and jumps to the
 * method. Compilers copy a small method into its thunks, and those are then probed as well. */
#pragma once

#include "fetch.h"
#include "target/place/site.h"

struct thunk {
    struct site site;
    const struct site *method; /* compile a spec for this, and then adjust it */
    int64_t this_offset;       /* what the thunk would add */
    bool is_virtual;           /* it would add more, from the vtable */
    bool is_covariant;         /* it also adjusts the result */
};

struct thunks {
    ARRAY(struct thunk) all;
};

/* Those thunks of the sites that hold a copy. They point into `sites`. */
void thunks_find(struct process *process, const struct sites *sites, struct thunks *thunks);

/* Makes a fetch for the method give the same value in the thunk. */
int thunk_adjust(const struct thunk *thunk, bool at_return, struct fetch *fetch, struct error *error);
