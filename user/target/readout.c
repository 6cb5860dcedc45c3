#include "target/readout.h"

#include "target/value/operand.h"

bool readout_uses_registers(const struct readout *readout)
{
    for (size_t i = 0; i < readout->fetch_count; i++)
        if (fetch_uses_registers(&readout->fetches[i]))
            return true;
    return false;
}

bool readout_needs_entry(const struct readout *readout)
{
    for (size_t i = 0; i < readout->fetch_count; i++)
        if (readout->fetches[i].left_at_entry || readout->fetches[i].right_at_entry)
            return true;
    return false;
}

static bool same_fetch(const struct readout *a, uint8_t in_a, const struct readout *b, uint8_t in_b)
{
    if (in_a == FETCH_NONE || in_b == FETCH_NONE)
        return in_a == in_b;
    return !memcmp(&a->fetches[in_a], &b->fetches[in_b], sizeof(struct fetch));
}

static bool same_datum(const struct readout *a, const struct readout_datum *x, const struct readout *b,
                       const struct readout_datum *y)
{
    if (x->kind != y->kind)
        return false;
    if (x->kind == DATUM_TEXT)
        return x->text.offset == y->text.offset && same_fetch(a, x->text.address, b, y->text.address) &&
               same_fetch(a, x->text.length, b, y->text.length);
    return x->kind == DATUM_NUMBER ? same_fetch(a, x->fetch, b, y->fetch) : !strcmp(x->literal, y->literal);
}

bool readout_equal(const struct readout *a, const struct readout *b)
{
    return a->fetch_count == b->fetch_count &&
           !memcmp(a->fetches, b->fetches, a->fetch_count * sizeof(*a->fetches)) &&
           !memcmp(&a->condition, &b->condition, sizeof(a->condition)) &&
           same_datum(a, &a->key, b, &b->key) && same_datum(a, &a->value, b, &b->value);
}

bool readout_clashes(const struct readout *a, const struct readout *b)
{
    return !a->condition.terms[0] && !b->condition.terms[0] && same_datum(a, &a->key, b, &b->key);
}
