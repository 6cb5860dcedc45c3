#include "base/names.h"

#include "base/hash.h"

/* Strings with one hash are filed under (hash, 0), (hash, 1) and so on. */
static uint32_t lookup(const struct names *names, const char *text, size_t length, uint64_t hash,
                       uint64_t *rank)
{
    for (*rank = 0;; ++*rank) {
        uint64_t id = map_get(&names->by_hash, hash, *rank);

        if (id == MAP_ABSENT)
            return NAME_NONE;
        if (!strncmp(names->texts.items[id], text, length) && !names->texts.items[id][length])
            return (uint32_t)id;
    }
}

uint32_t names_find(const struct names *names, const char *text, size_t length)
{
    uint64_t rank;

    return lookup(names, text, length, hash_bytes(text, length), &rank);
}

uint32_t names_add(struct names *names, const char *text, size_t length)
{
    uint64_t hash = hash_bytes(text, length);
    uint64_t rank;
    uint32_t id = lookup(names, text, length, hash, &rank);

    if (id == NAME_NONE) {
        id = (uint32_t)names->texts.count;
        ARRAY_PUSH(names->texts, xstrndup(text, length));
        map_put(&names->by_hash, hash, rank, id);
    }
    return id;
}

void names_free(struct names *names)
{
    ARRAY_FOR_EACH (text, names->texts)
        free(*text);
    ARRAY_FREE(names->texts);
    map_free(&names->by_hash);
}
