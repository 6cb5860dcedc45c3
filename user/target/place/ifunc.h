/* An IFUNC symbol names a resolver, which the loader calls once to choose among implementations. */
#pragma once

#include "target/place/planning.h"
#include "target/x86/choices.h"

/* The implementation that the process chose, from a slot that the loader has filled. Until it has chosen, as
 * in a static program that has only just started, all that the resolver can return. */
int ifunc_resolve(struct planning *planning, struct module *module, const struct symbol *symbol,
                  struct choices *choices, struct error *error);
