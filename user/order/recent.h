/* A map that remembers its latest entries only: between one and two times RECENT_KEPT. A zeroed one
 * is empty. */
#pragma once

#include "base/map.h"

enum {
    RECENT_KEPT = 1 << 16
};

struct recent {
    struct map newer, older;
};

static inline uint64_t recent_get(const struct recent *recent, uint64_t a, uint64_t b)
{
    uint64_t value = map_get(&recent->newer, a, b);

    return value != MAP_ABSENT ? value : map_get(&recent->older, a, b);
}

static inline void recent_put(struct recent *recent, uint64_t a, uint64_t b, uint64_t value)
{
    if (recent->newer.count + 1 >= RECENT_KEPT) {
        map_free(&recent->older);
        recent->older = recent->newer;
        recent->newer = (struct map){0};
    }
    map_put(&recent->newer, a, b, value);
}

static inline void recent_free(struct recent *recent)
{
    map_free(&recent->newer);
    map_free(&recent->older);
}
