/* What a target's variable holds by now, which its start, its children and an exec need to know. Of a keyed
 * variable, only the keys that are not 0 take room. A zeroed one, with `variable` set, is unset. */
#pragma once

#include "base/array.h"
#include "base/map.h"
#include "capture/output.h"

enum value_origin {
    VALUE_UNSET,
    VALUE_ASSUMED,
    VALUE_SEEN,
};

struct held_item {
    char *key, *text; /* as in an assignment */
    int64_t value;
    enum value_origin origin;
};

struct held_value {
    uint32_t variable;
    bool is_keyed;
    uint8_t missed; /* a bit for each enum miss since it was last known */
    struct held_item plain;
    ARRAY(struct held_item) keys;
    struct map positions; /* of the keys, by their hashes */
};

void held_set(struct held_value *held, const struct assignment *assignment, enum value_origin origin);
bool held_has(const struct held_value *held, enum value_origin origin);

/* Adds to the latest event what has that origin. */
void held_output(const struct held_value *held, enum value_origin origin, struct output *output);

/* Gives `held` all the values of the other. */
void held_inherit(struct held_value *held, const struct held_value *parent);

/* Makes all that it holds 0, and known. Its keys stay until held_sweep, so that held_output can say so. */
void held_zero(struct held_value *held);
void held_sweep(struct held_value *held);

void held_free(struct held_value *held);
