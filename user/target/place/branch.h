/* Where a jump or call leads within its own module, also by way of the PLT or the GOT. */
#pragma once

#include "target/process.h"
#include "target/x86/code.h"

enum branch_reach {
    BRANCH_WITHIN,   /* `destination` is set */
    BRANCH_IMPORTED, /* the loader decides: it may be another module's function, or an IFUNC */
    BRANCH_COMPUTED,
};

enum branch_reach branch_destination(struct process *process, struct module *module,
                                     const struct instruction *at, uint64_t *destination);
