/* Finds code that switches stacks, as fibers and green threads do, whatever it is called. */
#pragma once

#include "target/module.h"

bool stack_switch_find(struct module *module, uint64_t *address);
