/* A global's address holds only while its library stays where it is, and nothing tells of an unloading in
 * time. So a probe that reads one first checks a word of that library's header: see struct guard. */
#pragma once

#include "base/error.h"
#include "probe.h"
#include "target/mappings.h"

/* The first mapping of the file that a global belongs to, or NULL. */
const struct mapping *guard_find_header(const struct mappings *mappings, uint64_t address);

/* Adds the guards that one of the probe's values needs. The executable's globals need none. */
int guard_value(struct probe *probe, unsigned value, pid_t thread, const struct mappings *mappings,
                struct error *error);
