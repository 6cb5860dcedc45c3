#include "predicate/evaluate.h"

#include <gmp.h>

static void value_of(mpz_t result, const struct expression *expression, struct valuation *valuation);

static void combine(mpz_t left, enum operation op, const mpz_t right)
{
    switch (op) {
    case OP_OR:
    case OP_ANY:
        mpz_set_si(left, mpz_sgn(left) || mpz_sgn(right));
        break;
    case OP_AND:
    case OP_ALL:
        mpz_set_si(left, mpz_sgn(left) && mpz_sgn(right));
        break;
    case OP_ADD:
    case OP_SUM:
        mpz_add(left, left, right);
        break;
    case OP_COUNT:
        mpz_add_ui(left, left, mpz_sgn(right) != 0);
        break;
    case OP_SUBTRACT:
        mpz_sub(left, left, right);
        break;
    case OP_MULTIPLY:
        mpz_mul(left, left, right);
        break;
    case OP_DIVIDE:
        mpz_tdiv_q(left, left, right);
        break;
    case OP_REMAINDER:
        mpz_tdiv_r(left, left, right);
        break;
    case OP_MASK:
        mpz_and(left, left, right);
        break;
    case OP_SMALLER:
    case OP_LARGER:
    case OP_MIN:
    case OP_MAX:
        if ((mpz_cmp(right, left) < 0) == (op == OP_MIN || op == OP_SMALLER))
            mpz_set(left, right);
        break;
    default:
        mpz_set_si(left, comparison_holds(op, mpz_cmp(left, right)));
    }
}

static void aggregate(mpz_t result, mpz_t item, const struct expression *expression,
                      struct valuation *valuation)
{
    const struct binding *binding = valuation->binding;
    const struct members *members = &binding->members[expression->binder];

    mpz_set_si(result, expression->op == OP_ALL);
    ARRAY_FOR_EACH (a, members->processes) {
        scope_set(&valuation->scope, binding, expression->binder, *a);
        if (expression->op != OP_EXISTS) {
            value_of(item, expression->left, valuation);
            if (expression->op >= OP_MIN && a == members->processes.items)
                mpz_set(result, item);
            combine(result, expression->op, item);
            continue;
        }
        ARRAY_FOR_EACH (b, members[1].processes) {
            if (*a == *b)
                continue;
            scope_set(&valuation->scope, binding, expression->binder + 1, *b);
            value_of(item, expression->left, valuation);
            combine(result, OP_ANY, item);
        }
    }
}

static void value_of(mpz_t result, const struct expression *expression, struct valuation *valuation)
{
    mpz_t other;

    if (!expression->left) {
        mpz_set_si(result, expression->op == OP_CONSTANT ? expression->constant
                                                         : valuation_read(valuation, expression));
        return;
    }
    mpz_init(other);
    if (expression->op >= OP_ALL) {
        aggregate(result, other, expression, valuation);
    } else if (expression->right) {
        value_of(result, expression->left, valuation);
        value_of(other, expression->right, valuation);
        combine(result, expression->op, other);
    } else {
        value_of(other, expression->left, valuation);
        mpz_set_si(result, 0);
        combine(result, expression->op == OP_NOT ? OP_EQUAL : OP_SUBTRACT, other);
    }
    mpz_clear(other);
}

int evaluate_compare_big(const struct expression *expression, struct valuation *valuation, int64_t constant)
{
    mpz_t value;

    mpz_init(value);
    value_of(value, expression, valuation);

    int order = mpz_cmp_si(value, constant);

    mpz_clear(value);
    return (order > 0) - (order < 0);
}
