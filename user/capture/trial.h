/* Tries a feature for real: captures a child of this process that does a little of everything, and looks for
 * what that feature should have recorded. */
#pragma once

#include "capture/capture.h"

enum trial {
    TRIAL_EXIT,
    TRIAL_UPROBE,
    TRIAL_RETURN,
    TRIAL_WATCH,
    TRIAL_FORK,
    TRIAL_MESSAGE,
};

/* It frees the module, which may be NULL. */
int trial_run(enum trial trial, struct module *module, bool verbose, struct error *error);
