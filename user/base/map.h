/* A hash table from a pair of 64-bit words to a 64-bit value, usually an index. A zeroed one is empty.
 * Linear probing with backward-shift removal, so steady churn neither allocates nor leaves tombstones. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAP_ABSENT UINT64_MAX

struct map_slot {
    uint64_t a, b;
    uint64_t value; /* MAP_ABSENT in a free slot */
};

struct map {
    struct map_slot *slots;
    size_t count, capacity;
};

uint64_t map_get(const struct map *map, uint64_t a, uint64_t b);

/* Both return the value that the key had, or MAP_ABSENT. */
uint64_t map_put(struct map *map, uint64_t a, uint64_t b, uint64_t value);
uint64_t map_remove(struct map *map, uint64_t a, uint64_t b);

void map_free(struct map *map);
