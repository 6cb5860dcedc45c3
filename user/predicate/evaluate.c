#include "predicate/evaluate.h"

#include <assert.h>
#include <sys/param.h>

static wide value_of(const struct expression *expression, struct valuation *valuation, bool *overflow);

static wide exists(const struct expression *expression, struct valuation *valuation, bool *overflow)
{
    const struct binding *binding = valuation->binding;
    uint32_t role = expression->binder;

    ARRAY_FOR_EACH (a, binding->members[role].processes) {
        if (!evaluate_admits(expression->left, role, valuation->rows[*a]))
            continue;
        scope_set(&valuation->scope, binding, role, *a);
        ARRAY_FOR_EACH (b, binding->members[role + 1].processes) {
            scope_set(&valuation->scope, binding, role + 1, *b);
            if (*a != *b && value_of(expression->left, valuation, overflow))
                return 1;
        }
    }
    return 0;
}

static wide aggregate(const struct expression *expression, struct valuation *valuation, bool *overflow)
{
    const struct members *members = &valuation->binding->members[expression->binder];
    enum operation op = expression->op;
    wide total = op == OP_ALL;

    for (size_t i = 0; i < members->processes.count; i++) {
        scope_set(&valuation->scope, valuation->binding, expression->binder, members->processes.items[i]);

        wide value = value_of(expression->left, valuation, overflow);

        if (op == OP_COUNT)
            total += value != 0;
        else if (op == OP_SUM)
            *overflow |= __builtin_add_overflow(total, value, &total);
        else if (op == OP_MIN)
            total = i ? MIN(total, value) : value;
        else if (op == OP_MAX)
            total = i ? MAX(total, value) : value;
        else if ((value != 0) != total)
            return !total;
    }
    return total;
}

static wide binary(const struct expression *expression, struct valuation *valuation, bool *overflow)
{
    wide left = value_of(expression->left, valuation, overflow);

    if (expression->op == (left ? OP_OR : OP_AND))
        return left != 0;

    wide right = value_of(expression->right, valuation, overflow), result;

    switch (expression->op) {
    case OP_OR:
    case OP_AND:
        return right != 0;
    case OP_ADD:
        *overflow |= __builtin_add_overflow(left, right, &result);
        return result;
    case OP_SUBTRACT:
        *overflow |= __builtin_sub_overflow(left, right, &result);
        return result;
    case OP_MULTIPLY:
        *overflow |= __builtin_mul_overflow(left, right, &result);
        return result;
    case OP_DIVIDE:
        assert(right); /* the parser refuses 0 */
        if (right != -1)
            return left / right;
        *overflow |= __builtin_sub_overflow(0, left, &result);
        return result;
    case OP_REMAINDER:
        assert(right);
        return right == -1 ? 0 : left % right;
    case OP_MASK:
        return left & right;
    case OP_SMALLER:
        return MIN(left, right);
    case OP_LARGER:
        return MAX(left, right);
    default:
        return comparison_holds(expression->op, (left > right) - (left < right));
    }
}

static wide value_of(const struct expression *expression, struct valuation *valuation, bool *overflow)
{
    wide result;

    switch (expression->op) {
    case OP_CONSTANT:
        return expression->constant;
    case OP_VARIABLE:
        return valuation_read(valuation, expression);
    case OP_NOT:
        return !value_of(expression->left, valuation, overflow);
    case OP_NEGATE:
        result = value_of(expression->left, valuation, overflow);
        *overflow |= __builtin_sub_overflow(0, result, &result);
        return result;
    case OP_EXISTS:
        return exists(expression, valuation, overflow);
    default:
        return expression->right ? binary(expression, valuation, overflow)
                                 : aggregate(expression, valuation, overflow);
    }
}

bool evaluate_value(const struct expression *expression, struct valuation *valuation, wide *value)
{
    bool overflow = false;

    *value = value_of(expression, valuation, &overflow);
    return !overflow;
}

int evaluate_compare(const struct expression *expression, struct valuation *valuation, int64_t constant)
{
    wide value;

    if (!evaluate_value(expression, valuation, &value))
        return evaluate_compare_big(expression, valuation, constant);
    return (value > constant) - (value < constant);
}

bool evaluate_admits(const struct expression *expression, uint32_t role, const int64_t *row)
{
    if (expression->role == role)
        return evaluate_truth(expression, &(struct valuation){.only_row = row});
    return expression->op != OP_AND ||
           (evaluate_admits(expression->left, role, row) && evaluate_admits(expression->right, role, row));
}
