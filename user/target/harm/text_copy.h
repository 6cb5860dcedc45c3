/* A program that copies its code, as some do to put it on huge pages, copies the breakpoints too. The kernel
 * does not know them there, and the first that is reached kills the program. */
#pragma once

#include "target/place/planning.h"

/* Call it if the executable has probes. Fails if that is known to copy its code, and warns if it can be set
 * up to. */
int text_copy_check(struct planning *planning, struct error *error);
