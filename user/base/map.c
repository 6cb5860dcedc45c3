#include "base/map.h"

#include "base/alloc.h"
#include "base/hash.h"

#include <assert.h>
#include <string.h>

/* Fibonacci hashing of the second word spreads consecutive numbers, the commonest keys, with no collisions.
 */
static size_t home_of(const struct map *map, uint64_t a, uint64_t b)
{
    return (hash_mix(a) + b) * 0x9e3779b97f4a7c15U >> (64 - __builtin_ctzl(map->capacity));
}

/* The key's slot, or the free one where it belongs. */
static struct map_slot *locate(const struct map *map, uint64_t a, uint64_t b)
{
    for (size_t at = home_of(map, a, b);; at++) {
        struct map_slot *slot = &map->slots[at & (map->capacity - 1)];

        if (slot->value == MAP_ABSENT || (slot->a == a && slot->b == b))
            return slot;
    }
}

static void grow(struct map *map)
{
    struct map old = *map;

    map->capacity = old.capacity ? old.capacity * 2 : 16;
    map->slots = xreallocarray(NULL, map->capacity, sizeof(*map->slots));
    memset(map->slots, 0xff, map->capacity * sizeof(*map->slots));
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].value != MAP_ABSENT)
            *locate(map, old.slots[i].a, old.slots[i].b) = old.slots[i];
    free(old.slots);
}

uint64_t map_get(const struct map *map, uint64_t a, uint64_t b)
{
    return map->count ? locate(map, a, b)->value : MAP_ABSENT;
}

uint64_t map_put(struct map *map, uint64_t a, uint64_t b, uint64_t value)
{
    assert(value != MAP_ABSENT);
    if (map->count * 2 >= map->capacity)
        grow(map);

    struct map_slot *slot = locate(map, a, b);
    uint64_t old = slot->value;

    map->count += old == MAP_ABSENT;
    *slot = (struct map_slot){a, b, value};
    return old;
}

uint64_t map_remove(struct map *map, uint64_t a, uint64_t b)
{
    if (!map->count)
        return MAP_ABSENT;

    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(locate(map, a, b) - map->slots);
    uint64_t old = map->slots[hole].value;

    if (old == MAP_ABSENT)
        return old;
    for (size_t at = (hole + 1) & mask; map->slots[at].value != MAP_ABSENT; at = (at + 1) & mask) {
        size_t home = home_of(map, map->slots[at].a, map->slots[at].b);

        if (((at - home) & mask) >= ((at - hole) & mask)) {
            map->slots[hole] = map->slots[at];
            hole = at;
        }
    }
    map->slots[hole].value = MAP_ABSENT;
    map->count--;
    return old;
}

void map_free(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}
