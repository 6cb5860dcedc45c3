/* Evidence of what a process may do: the functions that its modules use, and what /proc says of it. */
#pragma once

#include "target/process.h"

/* glibc, musl, their loaders and libgcc_s: these offer longjmp, dlopen and unwinding, but leave their use to
 * others. */
bool habits_is_runtime(const struct module *module);

/* The first of `names`, which end with NULL, that the module imports or has linked in; or NULL. */
const char *habits_uses(struct module *module, const char *const *names);

/* The first module, the runtime aside, that uses one of them; or NULL. */
const struct module *habits_user(struct process *process, const char *const *names);

/* Whether an entry of /proc/PID/`file`, in which `separator` ends each, matches the glob. */
bool habits_proc_matches(const struct process *process, const char *file, char separator, const char *glob);
