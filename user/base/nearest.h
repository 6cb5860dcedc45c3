/* Finds the name for "did you mean": start with {.wanted = ...}, offer every candidate, then read `best`,
 * which is borrowed from the caller, and NULL if nothing was offered. */
#pragma once

#include <stddef.h>

struct nearest {
    const char *wanted;
    const char *best;
    size_t distance; /* in edits; a swap of neighbours is one, and case does not count */
};

void nearest_offer(struct nearest *nearest, const char *candidate);
