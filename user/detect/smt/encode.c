#include "detect/smt/encoder.h"

struct asts {
    ARRAY(Z3_ast) list;
};

static struct value boolean(Z3_ast ast)
{
    return (struct value){ast, true};
}

static struct value integer(Z3_ast ast)
{
    return (struct value){ast, false};
}

static struct value constant(struct encoder *encoder, wide value)
{
    if (value == 0 || value == 1)
        return boolean(value ? Z3_mk_true(encoder->z3) : Z3_mk_false(encoder->z3));
    return integer(session_number(encoder->smt, value));
}

Z3_ast encoder_as_integer(struct encoder *encoder, struct value value)
{
    if (!value.boolean)
        return value.ast;

    Z3_lbool known = Z3_get_bool_value(encoder->z3, value.ast);

    if (known != Z3_L_UNDEF)
        return session_number(encoder->smt, known == Z3_L_TRUE);
    return Z3_mk_ite(encoder->z3, value.ast, session_number(encoder->smt, 1),
                     session_number(encoder->smt, 0));
}

static Z3_ast as_truth(struct encoder *encoder, struct value value)
{
    Z3_context z3 = encoder->z3;

    return value.boolean ? value.ast
                         : Z3_mk_not(z3, Z3_mk_eq(z3, value.ast, session_number(encoder->smt, 0)));
}

static Z3_ast encode_truth(struct encoder *encoder, const struct expression *expression)
{
    return as_truth(encoder, encoder_term(encoder, expression));
}

static uint32_t lane_of(const struct encoder *encoder, const struct expression *local)
{
    return scope_process(&encoder->scope, encoder->encoding->binding, local->role);
}

struct stretches encoder_stretches(const struct encoder *encoder, const struct expression *expression)
{
    const struct encoding *encoding = encoder->encoding;
    struct stretches stretches = {0};

    if (expression->role >= ROLE_MANY)
        return stretches;

    uint32_t lane = lane_of(encoder, expression);

    for (uint32_t state = encoding->low[lane]; state <= encoding->high[lane]; state++) {
        wide value;

        if (!evaluate_local(expression, window_row(encoding->window, state), &value)) {
            stretches.list.count = 0;
            break;
        }
        if (!stretches.list.count || ARRAY_LAST(stretches.list).value != value)
            ARRAY_PUSH(stretches.list, (struct stretch){state, value});
    }
    return stretches;
}

void encoder_assert_during(struct encoder *encoder, const struct stretch *stretches, size_t count,
                           size_t which, Z3_ast formula)
{
    Z3_context z3 = encoder->z3;
    Z3_ast inside[2];
    unsigned sides = 0;

    if (which + 1 < count)
        inside[sides++] = Z3_mk_not(z3, encoder->encoding->past[stretches[which + 1].state]);
    if (which > 0)
        inside[sides++] = encoder->encoding->past[stretches[which].state];
    if (sides)
        formula = Z3_mk_implies(z3, sides == 2 ? Z3_mk_and(z3, 2, inside) : inside[0], formula);
    session_assert(encoder->smt, formula);
}

/* An unknown that has each stretch's value while the lane is in it: the paper's variable constraints. */
static struct value define(struct encoder *encoder, const struct stretch *stretches, size_t count)
{
    struct smt *smt = encoder->smt;
    Z3_context z3 = encoder->z3;
    struct value unknown = {.boolean = true};

    if (count == 1)
        return constant(encoder, stretches[0].value);
    for (size_t i = 0; i < count; i++)
        unknown.boolean &= stretches[i].value == 0 || stretches[i].value == 1;
    unknown.ast = session_constant(smt, 'v', unknown.boolean ? smt->boolean : smt->integer);
    for (size_t i = 0; i < count; i++) {
        Z3_ast has;

        if (unknown.boolean)
            has = stretches[i].value ? unknown.ast : Z3_mk_not(z3, unknown.ast);
        else
            has = Z3_mk_eq(z3, unknown.ast, session_number(smt, stretches[i].value));
        encoder_assert_during(encoder, stretches, count, i, has);
    }
    return unknown;
}

static bool look_up(struct encoder *encoder, const struct expression *local, struct value *value)
{
    uint64_t key =
        local->op == OP_VARIABLE ? local->slot : PREDICATE_VARIABLES_MAX + UINT64_C(1) + local->number;
    uint64_t place = map_get(&encoder->known, key, lane_of(encoder, local));

    if (encoder->values.items && place < encoder->values.count) {
        *value = encoder->values.items[place];
        return true;
    }

    struct stretches stretches = encoder_stretches(encoder, local);
    bool listed = stretches.list.count > 0;

    if (listed) {
        *value = define(encoder, stretches.list.items, stretches.list.count);
        map_put(&encoder->known, key, lane_of(encoder, local), encoder->values.count);
        ARRAY_PUSH(encoder->values, *value);
    }
    ARRAY_FREE(stretches.list);
    return listed;
}

static struct value arithmetic(struct encoder *encoder, const struct expression *expression)
{
    Z3_context z3 = encoder->z3;
    Z3_ast a = encoder_as_integer(encoder, encoder_term(encoder, expression->left));
    Z3_ast b = encoder_as_integer(encoder, encoder_term(encoder, expression->right));

    switch (expression->op) {
    case OP_EQUAL:
        return boolean(Z3_mk_eq(z3, a, b));
    case OP_UNEQUAL:
        return boolean(Z3_mk_not(z3, Z3_mk_eq(z3, a, b)));
    case OP_LESS:
        return boolean(Z3_mk_lt(z3, a, b));
    case OP_AT_MOST:
        return boolean(Z3_mk_le(z3, a, b));
    case OP_GREATER:
        return boolean(Z3_mk_gt(z3, a, b));
    case OP_AT_LEAST:
        return boolean(Z3_mk_ge(z3, a, b));
    case OP_ADD:
        return integer(Z3_mk_add(z3, 2, (Z3_ast[]){a, b}));
    case OP_SMALLER:
        return integer(Z3_mk_ite(z3, Z3_mk_le(z3, a, b), a, b));
    case OP_LARGER:
        return integer(Z3_mk_ite(z3, Z3_mk_le(z3, a, b), b, a));
    default:
        return integer(Z3_mk_sub(z3, 2, (Z3_ast[]){a, b}));
    }
}

/* For a positive divisor, the quotient rounded down. Two new unknowns keep the formula linear. */
static Z3_ast floor_quotient(struct encoder *encoder, Z3_ast dividend, wide divisor, Z3_ast *remainder)
{
    struct smt *smt = encoder->smt;
    Z3_context z3 = encoder->z3;
    Z3_ast quotient = session_constant(smt, 'q', smt->integer);

    *remainder = session_constant(smt, 'r', smt->integer);
    session_assert(
        smt,
        Z3_mk_eq(z3, dividend,
                 Z3_mk_add(z3, 2, (Z3_ast[]){encoder_multiple(encoder, divisor, quotient), *remainder})));
    session_assert(smt, Z3_mk_ge(z3, *remainder, session_number(smt, 0)));
    session_assert(smt, Z3_mk_lt(z3, *remainder, session_number(smt, divisor)));
    return quotient;
}

/* C rounds towards 0, so it divides the magnitudes and puts the signs back. */
static Z3_ast divide(struct encoder *encoder, enum operation op, Z3_ast dividend, wide divisor)
{
    Z3_context z3 = encoder->z3;
    Z3_ast negative = Z3_mk_lt(z3, dividend, session_number(encoder->smt, 0)), remainder;
    Z3_ast magnitude = Z3_mk_ite(z3, negative, Z3_mk_unary_minus(z3, dividend), dividend);
    Z3_ast quotient = floor_quotient(encoder, magnitude, divisor < 0 ? -divisor : divisor, &remainder);
    Z3_ast result = op == OP_DIVIDE ? quotient : remainder;

    if (op == OP_DIVIDE && divisor < 0)
        negative = Z3_mk_not(z3, negative);
    return Z3_mk_ite(z3, negative, Z3_mk_unary_minus(z3, result), result);
}

/* Peels the runs of equal bits off the low end, and adds up those that the mask keeps. */
static Z3_ast mask(struct encoder *encoder, Z3_ast rest, uint64_t bits)
{
    Z3_ast sum = session_number(encoder->smt, 0);

    for (int low = 0; bits >> low;) {
        bool kept = bits >> low & 1;
        int length = __builtin_ctzll(kept ? ~(bits >> low) : bits >> low);
        Z3_ast run;

        rest = floor_quotient(encoder, rest, (wide)1 << length, &run);
        if (kept)
            sum = Z3_mk_add(encoder->z3, 2, (Z3_ast[]){sum, encoder_multiple(encoder, (wide)1 << low, run)});
        low += length;
    }
    return sum;
}

static struct value by_constant(struct encoder *encoder, const struct expression *expression)
{
    Z3_ast left = encoder_as_integer(encoder, encoder_term(encoder, expression->left));
    int64_t right = expression->right->constant;

    return integer(expression->op == OP_MASK ? mask(encoder, left, (uint64_t)right)
                                             : divide(encoder, expression->op, left, right));
}

static struct value connective(struct encoder *encoder, const struct expression *expression)
{
    Z3_lbool decisive = expression->op == OP_OR ? Z3_L_TRUE : Z3_L_FALSE;
    Z3_ast sides[2];

    for (int i = 0; i < 2; i++) {
        sides[i] = encode_truth(encoder, i ? expression->right : expression->left);
        if (Z3_get_bool_value(encoder->z3, sides[i]) == decisive)
            return boolean(sides[i]);
    }
    return boolean(expression->op == OP_OR ? Z3_mk_or(encoder->z3, 2, sides)
                                           : Z3_mk_and(encoder->z3, 2, sides));
}

/* An unknown that is one of the items and no worse than any. */
static Z3_ast extremum(struct encoder *encoder, enum operation op, Z3_ast *items, unsigned count)
{
    Z3_context z3 = encoder->z3;
    Z3_ast best = session_constant(encoder->smt, 'm', encoder->smt->integer);

    for (unsigned i = 0; i < count; i++) {
        Z3_ast less = op == OP_MIN ? best : items[i], more = op == OP_MIN ? items[i] : best;

        session_assert(encoder->smt, Z3_mk_le(z3, less, more));
        items[i] = Z3_mk_ge(z3, less, more);
    }
    session_assert(encoder->smt, Z3_mk_or(z3, count, items));
    return best;
}

static void list_items(struct encoder *encoder, const struct expression *expression, struct asts *items)
{
    const struct binding *binding = encoder->encoding->binding;
    enum operation op = expression->op;

    ARRAY_FOR_EACH (a, binding->members[expression->binder].processes) {
        scope_set(&encoder->scope, binding, expression->binder, *a);
        if (op != OP_EXISTS) {
            struct value item = encoder_term(encoder, expression->left);

            item = op <= OP_COUNT ? boolean(as_truth(encoder, item)) : item;
            ARRAY_PUSH(items->list, op >= OP_COUNT ? encoder_as_integer(encoder, item) : item.ast);
            continue;
        }
        ARRAY_FOR_EACH (b, binding->members[expression->binder + 1].processes) {
            scope_set(&encoder->scope, binding, expression->binder + 1, *b);

            Z3_ast item = *a == *b ? NULL : encode_truth(encoder, expression->left);

            if (item && Z3_get_bool_value(encoder->z3, item) != Z3_L_FALSE)
                ARRAY_PUSH(items->list, item);
        }
    }
}

static struct value aggregate(struct encoder *encoder, const struct expression *expression)
{
    enum operation op = expression->op;
    struct value result = {.boolean = operation_is_boolean(op)};
    struct asts items = {0};

    list_items(encoder, expression, &items);

    unsigned count = (unsigned)items.list.count;

    /* SMT-LIB has no `and`, `or` or `+` of fewer than two terms. */
    if (count < 2)
        result.ast = count ? items.list.items[0] : Z3_mk_false(encoder->z3);
    else if (op == OP_MIN || op == OP_MAX)
        result.ast = extremum(encoder, op, items.list.items, count);
    else if (op == OP_ALL)
        result.ast = Z3_mk_and(encoder->z3, count, items.list.items);
    else
        result.ast = (result.boolean ? Z3_mk_or : Z3_mk_add)(encoder->z3, count, items.list.items);
    ARRAY_FREE(items.list);
    return result;
}

struct value encoder_term(struct encoder *encoder, const struct expression *expression)
{
    struct value value;
    wide number;

    if (expression->role == ROLE_NONE && evaluate_value(expression, &(struct valuation){0}, &number))
        return constant(encoder, number);
    if (expression->role < ROLE_MANY && (encoder->encoding->tabulates || expression->op == OP_VARIABLE) &&
        look_up(encoder, expression, &value))
        return value;
    switch (expression->op) {
    case OP_NOT:
        return boolean(Z3_mk_not(encoder->z3, encode_truth(encoder, expression->left)));
    case OP_NEGATE:
        return integer(Z3_mk_unary_minus(
            encoder->z3, encoder_as_integer(encoder, encoder_term(encoder, expression->left))));
    case OP_OR:
    case OP_AND:
        return connective(encoder, expression);
    case OP_DIVIDE:
    case OP_REMAINDER:
    case OP_MASK:
        return by_constant(encoder, expression);
    case OP_MULTIPLY:
        return integer(encoder_scale(encoder, expression->left,
                                     encoder_as_integer(encoder, encoder_term(encoder, expression->right))));
    default:
        return expression->op >= OP_ALL ? aggregate(encoder, expression) : arithmetic(encoder, expression);
    }
}

Z3_ast encode_predicate(struct smt *smt, const struct encoding *encoding)
{
    struct encoder encoder = {smt, smt->z3, .encoding = encoding};
    Z3_ast truth = encode_truth(&encoder, encoding->binding->root);

    free(encoder.choices);
    map_free(&encoder.known);
    ARRAY_FREE(encoder.values);
    return truth;
}
