/* Linux 6.18 turns a probed 5-byte nop into a call to a trampoline. The call overwrites the red zone, where a
 * leaf function keeps its variables, and a forked child gets the call without the trampoline. */
#pragma once

#include "target/place/site.h"

/* Where to probe the site: its own address or, if that holds such a nop, the next instruction. Fails if the
 * probe has to stay on a nop where it could do harm. */
int long_nop_avoid(struct planning *planning, const struct site *site, uint64_t *address,
                   struct error *error);
