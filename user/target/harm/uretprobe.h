/* A uretprobe swaps the return address for one of the kernel's, and keeps the true ones in a list for each
 * thread. An unwinder that meets the false address aborts the program, and after a switch of stacks the list
 * sends a function back to another's caller. So it is used only where nothing in the process can do either.
 */
#pragma once

#include "target/harm/kernel_traits.h"
#include "target/place/site.h"

/* Warns if the site's return can take a uretprobe, and otherwise fails. `need` says why it wants one. */
int uretprobe_check(struct planning *planning, const struct site *site, const char *need,
                    struct error *error);

/* Why such a kernel could kill the process at a uretprobe; or NULL. */
const char *uretprobe_kernel_hazard(struct process *process, struct kernel_traits kernel);
