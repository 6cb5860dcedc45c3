/* The exact value of an expression: in 128 bits, and again in GMP's integers if that overflows. */
#pragma once

#include "predicate/binding.h"

typedef __int128 wide;

struct valuation {
    const struct binding *binding;
    const int64_t *const *rows; /* by process */
    struct scope scope;
    /* For a local expression, its process's row may stand in for all of the above. */
    const int64_t *only_row;
};

/* False if 128 bits do not hold the value, or a step towards it. */
bool evaluate_value(const struct expression *expression, struct valuation *valuation, wide *value);

/* The sign of the expression minus `constant`. */
int evaluate_compare(const struct expression *expression, struct valuation *valuation, int64_t constant);

/* The same in unbounded integers, which is slower. */
int evaluate_compare_big(const struct expression *expression, struct valuation *valuation, int64_t constant);

static inline bool evaluate_truth(const struct expression *expression, struct valuation *valuation)
{
    return evaluate_compare(expression, valuation, 0) != 0;
}

static inline bool evaluate_local(const struct expression *expression, const int64_t *row, wide *value)
{
    if (expression->op != OP_VARIABLE)
        return evaluate_value(expression, &(struct valuation){.only_row = row}, value);
    *value = row[expression->slot];
    return true;
}

/* False if one of the expression's top-level conjuncts reads only `role`, and fails on this row. */
bool evaluate_admits(const struct expression *expression, uint32_t role, const int64_t *row);

static inline int64_t valuation_read(const struct valuation *valuation, const struct expression *variable)
{
    if (valuation->only_row)
        return valuation->only_row[variable->slot];
    return valuation
        ->rows[scope_process(&valuation->scope, valuation->binding, variable->role)][variable->slot];
}
