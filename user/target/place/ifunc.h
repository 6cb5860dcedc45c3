/* An IFUNC symbol names a resolver, which the loader calls once to choose among implementations. */
#pragma once

#include "target/process.h"

/* The implementation that the process chose, from a slot that the loader has filled. */
int ifunc_resolve(struct process *process, struct module *module, const struct symbol *symbol,
                  uint64_t *address, struct error *error);
