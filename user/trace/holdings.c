#include "trace/holdings.h"

#include "base/hash.h"

static uint64_t slot(uint32_t variable, uint32_t rank)
{
    return (uint64_t)variable << 32 | rank;
}

static uint64_t hash_key(const char *key)
{
    return key ? hash_bytes(key, strlen(key)) : 0;
}

/* Its position, or MAP_ABSENT with `rank` at the first that is free. */
static uint64_t find(const struct holdings *holdings, uint32_t variable, const char *key, uint64_t hash,
                     uint32_t *rank)
{
    for (*rank = 0;; ++*rank) {
        uint64_t position = map_get(&holdings->positions, hash, slot(variable, *rank));

        if (position == MAP_ABSENT ||
            assignment_texts_equal(holdings->all.items[position].assignment.key, key))
            return position;
    }
}

static void file_at(struct holdings *holdings, size_t position)
{
    const struct holding *holding = &holdings->all.items[position];

    map_put(&holdings->positions, holding->hash, slot(holding->assignment.variable, holding->rank), position);
}

static void free_texts(const struct holding *holding)
{
    free((char *)holding->assignment.key);
    free((char *)holding->assignment.text);
}

/* The later ranks of its hash move down, and the last item takes its position. */
static void forget(struct holdings *holdings, size_t position)
{
    struct holding gone = holdings->all.items[position];
    uint32_t variable = gone.assignment.variable;
    uint64_t next;

    map_remove(&holdings->positions, gone.hash, slot(variable, gone.rank));
    while ((next = map_remove(&holdings->positions, gone.hash, slot(variable, ++gone.rank))) != MAP_ABSENT) {
        holdings->all.items[next].rank--;
        file_at(holdings, next);
    }
    free_texts(&gone);
    if (position < --holdings->all.count) {
        holdings->all.items[position] = holdings->all.items[holdings->all.count];
        file_at(holdings, position);
    }
}

void holdings_assign(struct holdings *holdings, const struct assignment *assignment, uint32_t site)
{
    bool kept = assignment->text || assignment->value;

    if (!kept && !holdings->all.count)
        return;

    struct holding fresh = {.assignment.variable = assignment->variable, .hash = hash_key(assignment->key)};
    uint64_t position = find(holdings, assignment->variable, assignment->key, fresh.hash, &fresh.rank);

    if (!kept) {
        if (position != MAP_ABSENT)
            forget(holdings, position);
        return;
    }
    if (position == MAP_ABSENT) {
        position = holdings->all.count;
        fresh.assignment.key = assignment->key ? xstrdup(assignment->key) : NULL;
        ARRAY_PUSH(holdings->all, fresh);
        file_at(holdings, position);
    }

    struct holding *holding = &holdings->all.items[position];

    if (!assignment_texts_equal(holding->assignment.text, assignment->text)) {
        free((char *)holding->assignment.text);
        holding->assignment.text = assignment->text ? xstrdup(assignment->text) : NULL;
    }
    holding->assignment.value = assignment->value;
    holding->site = site;
}

const struct assignment *holdings_find(const struct holdings *holdings, uint32_t variable, const char *key)
{
    uint32_t rank;
    uint64_t position = find(holdings, variable, key, hash_key(key), &rank);

    return position == MAP_ABSENT ? NULL : &holdings->all.items[position].assignment;
}

void holdings_free(struct holdings *holdings)
{
    ARRAY_FOR_EACH (holding, holdings->all)
        free_texts(holding);
    ARRAY_FREE(holdings->all);
    map_free(&holdings->positions);
}
