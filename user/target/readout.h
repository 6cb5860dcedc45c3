/* How one assignment is read at a hit: fetches, and what their values stand for. */
#pragma once

#include "target/spec.h"

struct readout_datum {
    enum datum_kind kind;
    uint8_t fetch;          /* of a number; a literal has a constant one, so that it too can be missed */
    struct fetch_text text; /* of a string in memory */
    char literal[FETCH_TEXT_BYTES_MAX + 1];
};

/* A zeroed one is empty. The value's fetch is added first. */
struct readout {
    struct fetch fetches[FETCHES_MAX];
    size_t fetch_count;
    struct readout_datum value, key;
    struct fetch_condition condition;
};

_Static_assert(2 + 2 + FETCH_TERMS_MAX <= FETCHES_MAX, "a readout has room for any spec");

static inline uint8_t readout_add(struct readout *readout, const struct fetch *fetch)
{
    readout->fetches[readout->fetch_count] = *fetch;
    return readout->fetch_count++;
}

/* It always sets a variable without a key to a number. */
static inline bool readout_is_plain(const struct readout *readout)
{
    return readout->value.kind == DATUM_NUMBER && !readout->key.kind && !readout->condition.terms[0];
}

bool readout_uses_registers(const struct readout *readout);
bool readout_needs_entry(const struct readout *readout);
bool readout_equal(const struct readout *a, const struct readout *b);

/* Whether every hit has both set the same key, if any. */
bool readout_clashes(const struct readout *a, const struct readout *b);
