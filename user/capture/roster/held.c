#include "capture/roster/held.h"

#include "base/hash.h"

static struct wide_hash hash_of(const char *key)
{
    return hash_bytes_widely(key, strlen(key));
}

static void set_item(struct held_item *item, int64_t value, const char *text, enum value_origin origin)
{
    free(item->text);
    *item = (struct held_item){item->key, text ? xstrdup(text) : NULL, value, origin};
}

static void remove_key(struct held_value *held, size_t position)
{
    struct held_item gone = held->keys.items[position];
    struct held_item last = held->keys.items[--held->keys.count];
    struct wide_hash hash = hash_of(last.key);

    held->keys.items[position] = last;
    map_put(&held->positions, hash.high, hash.low, position);
    hash = hash_of(gone.key);
    map_remove(&held->positions, hash.high, hash.low);
    free(gone.key);
    free(gone.text);
}

void held_set(struct held_value *held, const struct assignment *assignment, enum value_origin origin)
{
    if (!assignment->key) {
        set_item(&held->plain, assignment->value, assignment->text, origin);
        return;
    }

    struct wide_hash hash = hash_of(assignment->key);
    uint64_t position = map_get(&held->positions, hash.high, hash.low);

    if (!assignment->value && !assignment->text) {
        if (position != MAP_ABSENT)
            remove_key(held, position);
        return;
    }
    if (position == MAP_ABSENT) {
        map_put(&held->positions, hash.high, hash.low, position = held->keys.count);
        ARRAY_PUSH(held->keys, (struct held_item){.key = xstrdup(assignment->key)});
    }
    set_item(&held->keys.items[position], assignment->value, assignment->text, origin);
}

bool held_has(const struct held_value *held, enum value_origin origin)
{
    ARRAY_FOR_EACH (item, held->keys)
        if (item->origin == origin)
            return true;
    return held->plain.origin == origin;
}

static struct assignment assignment_of(const struct held_value *held, const struct held_item *item)
{
    return (struct assignment){item->value, held->variable, item->key, item->text};
}

static void output_item(const struct held_value *held, const struct held_item *item, enum value_origin origin,
                        struct output *output)
{
    struct assignment assignment = assignment_of(held, item);

    if (item->origin == origin)
        output_assign(output, &assignment);
}

void held_output(const struct held_value *held, enum value_origin origin, struct output *output)
{
    output_item(held, &held->plain, origin, output);
    ARRAY_FOR_EACH (item, held->keys)
        output_item(held, item, origin, output);
}

void held_inherit(struct held_value *held, const struct held_value *parent)
{
    set_item(&held->plain, parent->plain.value, parent->plain.text, parent->plain.origin);
    ARRAY_FOR_EACH (item, parent->keys) {
        struct assignment assignment = assignment_of(parent, item);

        held_set(held, &assignment, item->origin);
    }
}

void held_zero(struct held_value *held)
{
    held->missed = 0;
    if (!held->is_keyed)
        set_item(&held->plain, 0, NULL, VALUE_SEEN);
    ARRAY_FOR_EACH (item, held->keys)
        set_item(item, 0, NULL, VALUE_SEEN);
}

void held_sweep(struct held_value *held)
{
    for (size_t i = held->keys.count; i--;)
        if (!held->keys.items[i].value && !held->keys.items[i].text)
            remove_key(held, i);
}

void held_free(struct held_value *held)
{
    ARRAY_FOR_EACH (item, held->keys) {
        free(item->key);
        free(item->text);
    }
    free(held->plain.text);
    ARRAY_FREE(held->keys);
    map_free(&held->positions);
}
