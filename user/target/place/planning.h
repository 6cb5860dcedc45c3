/* What the steps of one plan share. */
#pragma once

#include "target/process.h"

struct planning {
    struct process process;
    bool unsafe_probes, in_every_process; /* as in the request */
    ARRAY(char *) warnings;
};

/* Adds a warning, unless the same one is there. */
__attribute__((format(printf, 2, 3))) void planning_warn(struct planning *planning, const char *format, ...);

/* `error` says how a probe could harm the target. Fails, and adds the way out, unless the user insists: then
 * it is a warning. */
int planning_risk(struct planning *planning, const char *way_out, struct error *error);
