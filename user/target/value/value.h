/* A value on its way from a name in an expression to an operand of a fetch. */
#pragma once

#include "target/dwarf/types.h"
#include "target/module.h"
#include "target/spec.h"
#include "target/x86/machine.h"

enum {
    VALUE_SCATTERED_MAX = 128
};

enum value_form {
    VALUE_WORD,      /* it is `operand` plus `offset` */
    VALUE_MEMORY,    /* it lies at `operand` plus `offset` */
    VALUE_SCATTERED, /* a parameter, whose bytes from `offset` on are in `bytes` */
};

struct value {
    enum value_form form;
    struct type type;
    struct fetch_operand operand;
    int64_t offset;
    unsigned shift, bits; /* of a bit field */
    origin bytes[VALUE_SCATTERED_MAX];
    struct module *module; /* whose debug information describes it */
    unsigned likely_size;  /* of an untyped word, by the code that uses it; or 0 */
};

/* Does one step of a term. */
int value_apply(struct value *value, const struct term_step *step, struct error *error);

/* Turns the value into a word, loading it if it is in memory. */
int value_load(struct value *value, struct error *error);

/* Follows the value if it is a C++ reference. */
int value_follow_reference(struct value *value, struct error *error);
