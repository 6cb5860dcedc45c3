/* Recognises the predicates that need no solver. Such a predicate is a union of terms, and a term is a
 * conjunction of local conditions and at most one core, which ties several processes together. */
#pragma once

#include "predicate/evaluate.h"

/* expression OP constant, for every process that the role stands for. */
struct condition {
    const struct expression *expression;
    uint32_t role;
    enum operation op;
    int64_t constant;
};

/* factor * expression, for every process that the role stands for. */
struct summand {
    const struct expression *expression;
    uint32_t role;
    bool as_truth;
    int64_t factor;
};

enum core_kind {
    CORE_ONE,   /* some process meets the condition */
    CORE_TWO,   /* two different processes meet it */
    CORE_JOINT, /* two different processes, one in each role, meet it together */
    CORE_SUM,   /* the summands and the offset add up to something that is `op` 0 */
};

struct core {
    enum core_kind kind;
    struct condition condition;
    uint32_t roles[2];
    ARRAY(struct summand) summands;
    wide offset;
    enum operation op;
};

struct term {
    ARRAY(struct condition) conditions;
    const struct core *core; /* may be NULL */
};

struct terms {
    ARRAY(struct term) list;
};

struct strategy {
    bool complete; /* if not, there are no terms, and the predicate is the solver's */
    struct terms terms;
    ARRAY(struct core *) cores;
};

void strategy_make(struct strategy *strategy, const struct expression *root);

/* Whether a term is an equality of a sum, which the solver settles when the sum jumps over its target. */
bool strategy_has_equality(const struct strategy *strategy);

/* "forward scan", "minimum cut" and the like. */
const char *strategy_method(const struct strategy *strategy);
void strategy_free(struct strategy *strategy);

static inline bool condition_holds(const struct condition *condition, struct valuation *valuation)
{
    return comparison_holds(condition->op,
                            evaluate_compare(condition->expression, valuation, condition->constant));
}
