/* Solvers may never finish on products of unknowns. But every variable has only the values that the trace
 * gave it, so a product can be multiplied out until one factor is a number in each case. The formula stays
 * linear, and grows only by a constant factor. */
#include "detect/smt/encoder.h"

#include <sys/param.h>

enum {
    /* A factor with no more values than this is split by value, which solvers handle best. */
    CASES_MAX = 64,
};

static struct interval range_of(struct encoder *encoder, const struct expression *expression)
{
    const struct encoding *encoding = encoder->encoding;

    if (!encoder->choices) {
        size_t count = encoding->binding->process_count;

        encoder->choices = NEW_ARRAY(struct choices, count);
        window_choose(encoding->window, count, encoding->low, encoding->high, encoder->choices);
    }
    return bounds_of(expression, encoding->binding, encoder->choices, &encoder->scope);
}

/* Lists every value that an expression can have. Returns 0 if there are more than CASES_MAX. */
static size_t list_cases(struct encoder *encoder, const struct expression *expression,
                         wide cases[CASES_MAX + 1])
{
    struct stretches stretches = encoder_stretches(encoder, expression);
    size_t count = 0;

    for (size_t i = 0; i < stretches.list.count && count <= CASES_MAX; i++) {
        size_t same = 0;

        cases[count] = stretches.list.items[i].value;
        while (cases[same] != cases[count])
            same++;
        count += same == count;
    }
    ARRAY_FREE(stretches.list);
    if (count)
        return count <= CASES_MAX ? count : 0;

    struct interval range = range_of(encoder, expression);

    if (range.high - range.low >= CASES_MAX || range.low != (int64_t)range.low)
        return 0;
    for (wide value = range.low; value <= range.high; value++)
        cases[count++] = value;
    return count;
}

Z3_ast encoder_multiple(struct encoder *encoder, wide factor, Z3_ast other)
{
    return Z3_mk_mul(encoder->z3, 2, (Z3_ast[]){session_number(encoder->smt, factor), other});
}

static Z3_ast by_value(struct encoder *encoder, const struct expression *factor, Z3_ast other)
{
    Z3_context z3 = encoder->z3;
    wide cases[CASES_MAX + 1];
    size_t count = list_cases(encoder, factor, cases);

    if (!count)
        return NULL;

    struct value value = encoder_term(encoder, factor);
    Z3_ast product = encoder_multiple(encoder, cases[--count], other);

    if (value.boolean)
        return Z3_mk_ite(z3, value.ast, other, session_number(encoder->smt, 0));
    while (count--)
        product = Z3_mk_ite(z3, Z3_mk_eq(z3, value.ast, session_number(encoder->smt, cases[count])),
                            encoder_multiple(encoder, cases[count], other), product);
    return product;
}

static Z3_ast by_stretch(struct encoder *encoder, const struct expression *factor, Z3_ast other)
{
    struct stretches stretches = encoder_stretches(encoder, factor);
    Z3_ast product = stretches.list.count ? session_constant(encoder->smt, 'm', encoder->smt->integer) : NULL;

    for (size_t i = 0; i < stretches.list.count; i++)
        encoder_assert_during(
            encoder, stretches.list.items, stretches.list.count, i,
            Z3_mk_eq(encoder->z3, product, encoder_multiple(encoder, stretches.list.items[i].value, other)));
    ARRAY_FREE(stretches.list);
    return product;
}

static Z3_ast by_member(struct encoder *encoder, const struct expression *factor, Z3_ast other)
{
    const struct binding *binding = encoder->encoding->binding;
    Z3_context z3 = encoder->z3;
    Z3_ast zero = session_number(encoder->smt, 0), product = zero, best = NULL;

    if (factor->op == OP_MIN || factor->op == OP_MAX)
        best = encoder_as_integer(encoder, encoder_term(encoder, factor));
    ARRAY_FOR_EACH (member, binding->members[factor->binder].processes) {
        scope_set(&encoder->scope, binding, factor->binder, *member);

        Z3_ast item =
            factor->op == OP_SUM ? NULL : encoder_as_integer(encoder, encoder_term(encoder, factor->left));
        Z3_ast part = factor->op == OP_COUNT ? Z3_mk_ite(z3, Z3_mk_eq(z3, item, zero), zero, other)
                                             : encoder_scale(encoder, factor->left, other);

        product = best ? Z3_mk_ite(z3, Z3_mk_eq(z3, item, best), part, product)
                       : Z3_mk_add(z3, 2, (Z3_ast[]){product, part});
    }
    return product;
}

/* No value of the expression has a magnitude of more bits, whatever the variables hold. */
static uint64_t width_of(const struct binding *binding, const struct expression *expression)
{
    if (!expression->left)
        return 64;
    if (operation_is_boolean(expression->op))
        return 1;

    uint64_t left = width_of(binding, expression->left);
    uint64_t right = expression->right ? width_of(binding, expression->right) : 0;

    switch (expression->op) {
    case OP_REMAINDER:
    case OP_MASK:
        return right;
    case OP_MULTIPLY:
        return left + right;
    case OP_SUM:
    case OP_COUNT:
        return left + 64 - (uint64_t)__builtin_clzll(binding->process_count);
    default:
        return MAX(left, right) + 1;
    }
}

/* Long multiplication, with an unknown for each bit of the factor in two's complement. */
static Z3_ast by_bits(struct encoder *encoder, const struct expression *factor, Z3_ast other)
{
    struct smt *smt = encoder->smt;
    Z3_context z3 = encoder->z3;
    struct interval range = range_of(encoder, factor);
    Z3_ast zero = session_number(smt, 0), value = zero, product = zero;
    uint64_t width = 0;

    while (MAX(range.high, -range.low) >> width > 0)
        width++;
    if (range.high == HUGE_BOUND || range.low == -HUGE_BOUND)
        width = width_of(encoder->encoding->binding, factor);
    for (uint64_t i = 0; i <= width; i++) {
        Z3_ast bit = session_constant(smt, 'b', smt->boolean);
        wide sign = i ? 1 : -1;

        value = Z3_mk_add(z3, 2,
                          (Z3_ast[]){encoder_multiple(encoder, 2, value),
                                     Z3_mk_ite(z3, bit, session_number(smt, sign), zero)});
        product = Z3_mk_add(z3, 2,
                            (Z3_ast[]){encoder_multiple(encoder, 2, product),
                                       Z3_mk_ite(z3, bit, encoder_multiple(encoder, sign, other), zero)});
    }
    session_assert(smt, Z3_mk_eq(z3, value, encoder_as_integer(encoder, encoder_term(encoder, factor))));
    return product;
}

Z3_ast encoder_scale(struct encoder *encoder, const struct expression *factor, Z3_ast other)
{
    Z3_context z3 = encoder->z3;
    wide constant;

    if (factor->role == ROLE_NONE && evaluate_value(factor, &(struct valuation){0}, &constant))
        return encoder_multiple(encoder, constant, other);
    if (Z3_is_numeral_ast(z3, other))
        return Z3_mk_mul(z3, 2,
                         (Z3_ast[]){other, encoder_as_integer(encoder, encoder_term(encoder, factor))});

    /* Whatever is true or false has two values, so it does not get past this. */
    Z3_ast product = by_value(encoder, factor, other);

    if (product || (product = by_stretch(encoder, factor, other)))
        return product;
    switch (factor->op) {
    case OP_NEGATE:
        return Z3_mk_unary_minus(z3, encoder_scale(encoder, factor->left, other));
    case OP_MULTIPLY:
        return encoder_scale(encoder, factor->left, encoder_scale(encoder, factor->right, other));
    case OP_ADD:
    case OP_SUBTRACT: {
        Z3_ast left = encoder_scale(encoder, factor->left, other);
        Z3_ast right = encoder_scale(encoder, factor->right, other);

        return (factor->op == OP_ADD ? Z3_mk_add : Z3_mk_sub)(z3, 2, (Z3_ast[]){left, right});
    }
    case OP_DIVIDE:
    case OP_REMAINDER:
    case OP_MASK:
        return by_bits(encoder, factor, other);
    case OP_SMALLER:
    case OP_LARGER: {
        Z3_ast whole = encoder_as_integer(encoder, encoder_term(encoder, factor));
        Z3_ast is_left =
            Z3_mk_eq(z3, whole, encoder_as_integer(encoder, encoder_term(encoder, factor->left)));
        Z3_ast left = encoder_scale(encoder, factor->left, other);

        return Z3_mk_ite(z3, is_left, left, encoder_scale(encoder, factor->right, other));
    }
    default:
        return by_member(encoder, factor, other);
    }
}
