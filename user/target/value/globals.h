/* Finding the global variable that a name means to a module's code. */
#pragma once

#include "target/process.h"
#include "target/value/value.h"

/* Looks in `home`, which may be NULL, then in the executable, then in the libraries. Returns -ENOENT, with
 * nothing in `error`, if there is none. */
int globals_find(struct process *process, struct module *home, const char *name, struct value *value,
                 struct error *error);
