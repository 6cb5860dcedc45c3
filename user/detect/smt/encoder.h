/* What encode.c and product.c share. */
#pragma once

#include "detect/smt/encode.h"

/* A term in whichever sort it came: Booleans stay Booleans until arithmetic needs them. */
struct value {
    Z3_ast ast;
    bool boolean;
};

/* States of a lane, from this one up to the next stretch's, in which a local expression has one value. */
struct stretch {
    uint32_t state;
    wide value;
};

struct stretches {
    ARRAY(struct stretch) list;
};

struct encoder {
    struct smt *smt;
    Z3_context z3;
    const struct encoding *encoding;
    struct scope scope;
    struct map known; /* from a local expression and a lane to a place in `values` */
    ARRAY(struct value) values;
    struct choices *choices; /* made when first needed */
};

struct value encoder_term(struct encoder *encoder, const struct expression *expression);
Z3_ast encoder_as_integer(struct encoder *encoder, struct value value);

/* Empty if the expression is not local or a value overflows. The caller frees the list. */
struct stretches encoder_stretches(const struct encoder *encoder, const struct expression *expression);
void encoder_assert_during(struct encoder *encoder, const struct stretch *stretches, size_t count,
                           size_t which, Z3_ast formula);

Z3_ast encoder_multiple(struct encoder *encoder, wide factor, Z3_ast other);

/* `factor` times `other`, in linear arithmetic. */
Z3_ast encoder_scale(struct encoder *encoder, const struct expression *factor, Z3_ast other);
