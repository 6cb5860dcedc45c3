#include "detect/window/keys.h"

#include "detect/window/bisect.h"

#include <sys/param.h>

enum {
    FIRST_UPDATES = 3, /* blank, taken and given back */
};

static const int64_t BLANK[PREDICATE_VARIABLES_MAX + 1];

void keys_make_busy(struct keys *keys, struct key *key)
{
    if (!key->busy)
        ARRAY_PUSH(keys->busy, key);
    key->busy = true;
    key->ruled_out = false;
}

static struct key *find_key(struct keys *keys, const char *text)
{
    size_t length = strlen(text);
    struct wide_hash hash = hash_bytes_widely(text, length);
    uint64_t position = map_get(&keys->positions, hash.high, hash.low);

    if (position < keys->all.count)
        return keys->all.items[position];

    struct key *key = xcalloc(1, sizeof(*key) + length + 1);

    *key = (struct key){hash, keys->all.count, .chain = 1, .releaser = ID_NONE, .released_ns = TIME_MIN};
    memcpy(key->text, text, length + 1);
    map_put(&keys->positions, hash.high, hash.low, keys->all.count);
    ARRAY_PUSH(keys->all, key);
    return key;
}

static void resize(struct holder *holder, size_t width, uint32_t capacity)
{
    holder->capacity = capacity;
    holder->updates = xreallocarray(holder->updates, capacity, sizeof(*holder->updates));
    holder->rows = xreallocarray(holder->rows, capacity * width, sizeof(*holder->rows));
    holder->provenances = xreallocarray(holder->provenances, capacity * width, sizeof(*holder->provenances));
}

static struct holder *find_holder(struct keys *keys, struct key *key, uint32_t process)
{
    ARRAY_FOR_EACH (known, key->holders)
        if ((*known)->process == process)
            return *known;

    struct holders *held = &keys->by_process.items[process];
    struct holder *holder = NEW(struct holder);
    size_t width = keys->timeline->slot_count;

    *holder = (struct holder){key, process, (uint32_t)held->all.count, .count = 1};
    resize(holder, width, FIRST_UPDATES);
    holder->updates[0] = (struct update){.l = TIME_MIN, .last_before = TIME_MIN};
    for (size_t slot = 0; slot < width; slot++) {
        holder->rows[slot] = 0;
        holder->provenances[slot] = (struct provenance){0, TIME_MIN, .site = ID_NONE};
    }
    ARRAY_PUSH(key->holders, holder);
    ARRAY_PUSH(held->all, holder);
    return holder;
}

/* Gives the step an update of its own, if it has none yet, and returns where its row begins. */
static size_t begin_update(struct keys *keys, struct holder *holder, const struct step *step)
{
    size_t width = keys->timeline->slot_count, end = holder->count * width;
    const struct tick *tick = track_tick(&keys->timeline->tracks.items[holder->process], step->index);
    struct update latest = holder->updates[holder->count - 1];

    keys_make_busy(keys, holder->key);
    if (latest.index == step->index)
        return end - width;
    if (holder->count == holder->capacity)
        resize(holder, width, 2 * holder->capacity);
    holder->updates[holder->count++] =
        (struct update){step->index, tick->l, tick_last_before(tick), .chain = latest.chain};
    memcpy(holder->rows + end, holder->rows + end - width, width * sizeof(*holder->rows));
    memcpy(holder->provenances + end, holder->provenances + end - width,
           width * sizeof(*holder->provenances));
    return end;
}

/* Whether no snapshot within the skew holds both this step and a spell that has ended. */
static bool follows_release(struct keys *keys, const struct key *key, const struct step *step,
                            int64_t skew_ns)
{
    uint32_t process = step->event->process;

    if (key->releaser == ID_NONE || key->releaser == process ||
        time_sub(step->stamp.l, key->released_ns) > skew_ns)
        return true;

    const uint64_t *past = causality_past(&keys->causality, keys->timeline, NULL, process, step->index);

    return past && past[key->releaser] >= key->release_index;
}

static void note_custody(struct keys *keys, struct holder *holder, const struct step *step, int64_t skew_ns)
{
    size_t width = keys->timeline->slot_count;
    struct update *update = &holder->updates[holder->count - 1];
    struct key *key = holder->key;
    bool active = memcmp(holder->rows + (holder->count - 1) * width, BLANK, width * sizeof(*BLANK)) != 0;

    if (active && !update->chain) {
        key->chain += key->active_count++ || !follows_release(keys, key, step, skew_ns);
        update->chain = key->chain;
    } else if (!active && update->chain) {
        key->active_count--;
        key->released_ns = MAX(key->released_ns, step->stamp.l);
        if (update->chain == key->chain) {
            key->releaser = holder->process;
            key->release_index = step->index;
        }
        update->chain = 0;
    }
}

static void clear_process(struct keys *keys, const struct step *step, int64_t skew_ns)
{
    ARRAY_FOR_EACH (each, keys->by_process.items[step->event->process].all) {
        struct holder *holder = *each;
        size_t row = begin_update(keys, holder, step);

        for (size_t at = row; at < row + keys->timeline->slot_count; at++) {
            holder->rows[at] = 0;
            holder->provenances[at] = (struct provenance){step->index, step->stamp.l, .site = ID_NONE};
        }
        note_custody(keys, holder, step, skew_ns);
    }
}

void keys_push(struct keys *keys, const struct step *steps, size_t count, int64_t skew_ns)
{
    struct slots *slots = keys->timeline->slots;

    ARRAY_EXTEND_TO(keys->by_process, keys->timeline->tracks.count);
    for (const struct step *step = steps; step != steps + count; step++) {
        const struct event *event = step->event;

        for (size_t i = 0; i < event->assignment_count; i++) {
            const struct assignment *assignment = &event->assignments[i];
            uint32_t slot = slots_find(slots, assignment, true);

            if (slot == SLOT_NONE)
                continue;

            struct holder *holder = find_holder(keys, find_key(keys, assignment->key), event->process);
            size_t row = begin_update(keys, holder, step);

            slots_assign(slots, slot, assignment, step, holder->rows + row, holder->provenances + row);
            note_custody(keys, holder, step, skew_ns);
        }
        if (event->flags & EVENT_EXIT)
            clear_process(keys, step, skew_ns);
    }
}

static uint32_t update_lasting(const struct holder *holder, int64_t at_ns)
{
    return (uint32_t)BISECT(i, 1, holder->count, holder->updates[i].last_before >= at_ns) - 1;
}

/* Notes each holder's rows from the floor on. Returns whether at most one of them is active at a time. */
static bool gather_choices(struct keys *keys, const struct key *key, int64_t floor_ns)
{
    uint64_t chain = 0;
    bool exclusive = true;

    ARRAY_FOR_EACH (each, key->holders) {
        const struct holder *holder = *each;
        uint32_t oldest = update_lasting(holder, floor_ns);

        keys->choices.items[holder->process] =
            (struct choices){holder->rows + oldest * keys->timeline->slot_count, holder->count - oldest};
        for (uint32_t i = oldest; i < holder->count; i++) {
            exclusive &= !chain || !holder->updates[i].chain || holder->updates[i].chain == chain;
            chain = chain ?: holder->updates[i].chain;
        }
    }
    return exclusive;
}

/* A holder's own rows may all be active, so the blank key is asked about too. */
static bool any_admitted_alone(struct keys *keys, const struct key *key, const struct binding *binding)
{
    struct choices *alone = keys->alone.items;
    bool admitted = bounds_admit_key(binding, alone);

    for (size_t i = 0; i < key->holders.count && !admitted; i++) {
        uint32_t process = key->holders.items[i]->process;

        alone[process] = keys->choices.items[process];
        admitted = bounds_admit_key(binding, alone);
        alone[process] = (struct choices){BLANK, 1};
    }
    return admitted;
}

bool keys_rule_out(struct keys *keys, const struct key *key, const struct binding *binding, int64_t floor_ns)
{
    while (keys->choices.count < keys->timeline->tracks.count) {
        ARRAY_PUSH(keys->choices, (struct choices){BLANK, 1});
        ARRAY_PUSH(keys->alone, (struct choices){BLANK, 1});
    }

    bool exclusive = gather_choices(keys, key, floor_ns);
    bool ruled_out = !bounds_admit_key(binding, keys->choices.items) ||
                     (exclusive && !any_admitted_alone(keys, key, binding));

    ARRAY_FOR_EACH (holder, key->holders)
        keys->choices.items[(*holder)->process] = (struct choices){BLANK, 1};
    return ruled_out;
}

enum key_state keys_forget(const struct keys *keys, struct key *key, int64_t floor_ns)
{
    size_t width = keys->timeline->slot_count;
    bool changing = false;

    ARRAY_FOR_EACH (each, key->holders) {
        struct holder *holder = *each;
        uint32_t dropped = update_lasting(holder, floor_ns);

        /* Moving no more than is dropped keeps the cost for each update constant. */
        if (2 * dropped >= holder->count) {
            size_t left = holder->count -= dropped;

            memmove(holder->updates, holder->updates + dropped, left * sizeof(*holder->updates));
            memmove(holder->rows, holder->rows + dropped * width, left * width * sizeof(*holder->rows));
            memmove(holder->provenances, holder->provenances + dropped * width,
                    left * width * sizeof(*holder->provenances));
        }
        if (holder->count == 1 && holder->capacity > FIRST_UPDATES)
            resize(holder, width, FIRST_UPDATES);
        changing |= holder->count > 1;
    }
    if (changing)
        return KEY_CHANGING;
    return key->active_count ? KEY_STEADY : KEY_BLANK;
}

void keys_drop(struct keys *keys, struct key *key)
{
    struct key *last = keys->all.items[--keys->all.count];

    keys->all.items[last->position = key->position] = last;
    map_put(&keys->positions, last->hash.high, last->hash.low, last->position);
    map_remove(&keys->positions, key->hash.high, key->hash.low);
    ARRAY_FOR_EACH (each, key->holders) {
        struct holder *holder = *each;
        struct holders *held = &keys->by_process.items[holder->process];
        struct holder *moved = held->all.items[--held->all.count];

        held->all.items[moved->position = holder->position] = moved;
        free(holder->updates);
        free(holder->rows);
        free(holder->provenances);
        free(holder);
    }
    ARRAY_FREE(key->holders);
    free(key);
}

void keys_mark_strings(const struct keys *keys)
{
    ARRAY_FOR_EACH (held, keys->by_process)
        ARRAY_FOR_EACH (holder, held->all)
            for (size_t i = 0; i < (*holder)->count * keys->timeline->slot_count; i++)
                strings_mark(&keys->timeline->slots->strings, (*holder)->provenances[i].string);
}

void keys_free(struct keys *keys)
{
    while (keys->all.count)
        keys_drop(keys, ARRAY_LAST(keys->all));
    ARRAY_FOR_EACH (held, keys->by_process)
        ARRAY_FREE(held->all);
    ARRAY_FREE(keys->all);
    ARRAY_FREE(keys->busy);
    ARRAY_FREE(keys->by_process);
    ARRAY_FREE(keys->choices);
    ARRAY_FREE(keys->alone);
    map_free(&keys->positions);
    causality_free(&keys->causality);
}
