#include "detect/solve/strategy.h"

enum {
    TERMS_MAX = 64
};

/* That the expression is `op` the constant. Truth is being unequal to 0. */
struct claim {
    const struct expression *expression;
    enum operation op;
    int64_t constant;
};

static const enum operation OPPOSITE[] = {
    [OP_EQUAL] = OP_UNEQUAL,   [OP_UNEQUAL] = OP_EQUAL,   [OP_LESS] = OP_AT_LEAST,
    [OP_AT_MOST] = OP_GREATER, [OP_GREATER] = OP_AT_MOST, [OP_AT_LEAST] = OP_LESS,
};

static const enum operation MIRRORED[] = {
    [OP_EQUAL] = OP_EQUAL,      [OP_UNEQUAL] = OP_UNEQUAL, [OP_LESS] = OP_GREATER,
    [OP_AT_MOST] = OP_AT_LEAST, [OP_GREATER] = OP_LESS,    [OP_AT_LEAST] = OP_AT_MOST,
};

static void terms_free(struct terms *terms)
{
    ARRAY_FOR_EACH (term, terms->list)
        ARRAY_FREE(term->conditions);
    ARRAY_FREE(terms->list);
}

static void add_condition(struct terms *terms, struct condition condition)
{
    struct term term = {0};

    ARRAY_PUSH(term.conditions, condition);
    ARRAY_PUSH(terms->list, term);
}

static void add_core(struct strategy *strategy, struct terms *terms, struct core core)
{
    ARRAY_PUSH(strategy->cores, xmemdup(&core, sizeof(core)));
    ARRAY_PUSH(terms->list, (struct term){.core = ARRAY_LAST(strategy->cores)});
}

static bool constant_of(const struct expression *expression, int64_t *constant)
{
    wide value;

    if (expression->role != ROLE_NONE || !evaluate_value(expression, &(struct valuation){0}, &value))
        return false;
    *constant = (int64_t)value;
    return value == *constant;
}

/* Whether it holds no aggregate and reads at most two roles, which are added to `roles`. */
static bool within_two_roles(const struct expression *expression, uint32_t roles[2])
{
    if (!expression || expression->role == ROLE_NONE)
        return true;
    if (expression->role == ROLE_MANY)
        return expression->op < OP_ALL && within_two_roles(expression->left, roles) &&
               within_two_roles(expression->right, roles);
    for (int i = 0; i < 2; i++) {
        if (roles[i] == ROLE_NONE)
            roles[i] = expression->role;
        if (roles[i] == expression->role)
            return true;
    }
    return false;
}

static bool add_summands(struct core *sum, const struct expression *expression, int64_t factor)
{
    int64_t constant;

    if (factor == INT64_MIN)
        return false;
    if (expression->role == ROLE_NONE)
        return constant_of(expression, &constant) &&
               !__builtin_add_overflow(sum->offset, (wide)constant * factor, &sum->offset);
    if (expression->role != ROLE_MANY) {
        ARRAY_PUSH(sum->summands, (struct summand){expression, expression->role, false, factor});
        return true;
    }
    switch (expression->op) {
    case OP_NEGATE:
        return add_summands(sum, expression->left, -factor);
    case OP_ADD:
    case OP_SUBTRACT:
        return add_summands(sum, expression->left, factor) &&
               add_summands(sum, expression->right, expression->op == OP_ADD ? factor : -factor);
    case OP_MULTIPLY: {
        bool left = constant_of(expression->left, &constant);

        return (left || constant_of(expression->right, &constant)) &&
               !__builtin_mul_overflow(factor, constant, &factor) &&
               add_summands(sum, left ? expression->right : expression->left, factor);
    }
    case OP_SUM:
    case OP_COUNT:
        ARRAY_PUSH(sum->summands, (struct summand){expression->left, expression->binder,
                                                   expression->op == OP_COUNT, factor});
        return has_local_body(expression);
    default:
        return false;
    }
}

static bool as_sum(struct strategy *strategy, struct terms *terms, const struct expression *left,
                   enum operation op, const struct expression *right)
{
    struct core sum = {CORE_SUM, .op = op};

    if (!add_summands(&sum, left, 1) || (right && !add_summands(&sum, right, -1))) {
        ARRAY_FREE(sum.summands);
        return false;
    }
    add_core(strategy, terms, sum);
    return true;
}

static bool as_joint(struct strategy *strategy, struct terms *terms, const struct expression *expression,
                     bool wanted)
{
    struct core joint = {
        CORE_JOINT, {expression, .op = wanted ? OP_UNEQUAL : OP_EQUAL}, .roles = {ROLE_NONE, ROLE_NONE}};

    if (expression->op == OP_EXISTS && wanted) {
        joint.condition.expression = expression->left;
        joint.roles[0] = expression->binder;
        joint.roles[1] = expression->binder + 1;
    }
    if (!within_two_roles(joint.condition.expression, joint.roles))
        return false;
    add_core(strategy, terms, joint);
    return true;
}

/* Whether `claim` holds for a count exactly when the count is at least `least` (or exactly when it is not).
 */
static bool is_threshold(struct claim claim, int64_t least, bool wanted)
{
    if (claim.constant < 0 || claim.constant > least)
        return false;
    for (int64_t count = 0; count <= least + 1; count++)
        if (comparison_holds(claim.op, (count > claim.constant) - (count < claim.constant)) !=
            ((count >= least) == wanted))
            return false;
    return true;
}

/* A claim about an aggregate that comes down to every process, one, or two meeting a local condition. */
static bool as_quantifier(struct strategy *strategy, struct terms *terms, struct claim claim)
{
    const struct expression *aggregate = claim.expression;
    struct condition condition = {aggregate->left, aggregate->binder, OP_UNEQUAL, 0};
    bool upward = claim.op == OP_GREATER || claim.op == OP_AT_LEAST, every;

    if (!has_local_body(aggregate) || aggregate->op == OP_SUM)
        return false;
    if (aggregate->op == OP_MIN || aggregate->op == OP_MAX) {
        if (claim.op == OP_EQUAL || claim.op == OP_UNEQUAL)
            return false;
        condition.op = claim.op;
        condition.constant = claim.constant;
        every = upward == (aggregate->op == OP_MIN);
    } else if (aggregate->op == OP_COUNT && is_threshold(claim, 2, true)) {
        add_core(strategy, terms,
                 (struct core){CORE_TWO, condition, .roles = {condition.role, condition.role}});
        return true;
    } else {
        bool wanted = is_threshold(claim, 1, true);

        if (!wanted && !is_threshold(claim, 1, false))
            return false;
        condition.op = wanted ? OP_UNEQUAL : OP_EQUAL;
        every = wanted == (aggregate->op == OP_ALL);
    }
    if (every)
        add_condition(terms, condition);
    else
        add_core(strategy, terms,
                 (struct core){CORE_ONE, condition, .roles = {condition.role, condition.role}});
    return true;
}

static bool expand_atom(struct strategy *strategy, struct terms *terms, const struct expression *atom,
                        bool wanted)
{
    bool compares = operation_compares(atom->op);
    enum operation op = compares ? atom->op : OP_UNEQUAL;
    const struct expression *left = compares ? atom->left : atom, *right = compares ? atom->right : NULL;
    int64_t constant = 0;

    op = wanted ? op : OPPOSITE[op];
    if ((!right || constant_of(right, &constant)) &&
        as_quantifier(strategy, terms, (struct claim){left, op, constant}))
        return true;
    if (right && constant_of(left, &constant) &&
        as_quantifier(strategy, terms, (struct claim){right, MIRRORED[op], constant}))
        return true;
    if (op == OP_EQUAL && as_joint(strategy, terms, atom, wanted))
        return true;
    return as_sum(strategy, terms, left, op, right) || as_joint(strategy, terms, atom, wanted);
}

static bool absorb(struct term *term, const struct term *other)
{
    ARRAY_FOR_EACH (condition, other->conditions)
        ARRAY_PUSH(term->conditions, *condition);
    if (term->core && other->core)
        return false;
    term->core = term->core ? term->core : other->core;
    return true;
}

static bool conjoin(struct terms *terms, const struct terms *others)
{
    struct terms product = {0};
    bool fits = terms->list.count * others->list.count <= TERMS_MAX;

    if (others->list.count == 1) {
        ARRAY_FOR_EACH (term, terms->list)
            fits &= absorb(term, others->list.items);
        return fits;
    }
    for (size_t i = 0; fits && i < terms->list.count; i++) {
        ARRAY_FOR_EACH (other, others->list) {
            struct term term = {0};

            fits &= absorb(&term, &terms->list.items[i]) && absorb(&term, other);
            ARRAY_PUSH(product.list, term);
        }
    }
    terms_free(terms);
    *terms = product;
    return fits;
}

static bool disjoin(struct terms *terms, struct terms *others)
{
    ARRAY_FOR_EACH (other, others->list)
        ARRAY_PUSH(terms->list, *other);
    others->list.count = 0;
    return terms->list.count <= TERMS_MAX;
}

/* Fills `terms`, which is empty, with the ways in which the expression can have the wanted truth. */
static bool expand(struct strategy *strategy, struct terms *terms, const struct expression *expression,
                   bool wanted)
{
    if (expression->role == ROLE_NONE) {
        if (evaluate_truth(expression, &(struct valuation){0}) == wanted)
            ARRAY_PUSH(terms->list, (struct term){0});
        return true;
    }
    if (expression->role != ROLE_MANY) {
        add_condition(terms,
                      (struct condition){expression, expression->role, wanted ? OP_UNEQUAL : OP_EQUAL, 0});
        return true;
    }
    if (expression->op == OP_NOT)
        return expand(strategy, terms, expression->left, !wanted);
    if (expression->op != OP_AND && expression->op != OP_OR)
        return expand_atom(strategy, terms, expression, wanted);

    struct terms others = {0};
    bool fits = expand(strategy, terms, expression->left, wanted) &&
                expand(strategy, &others, expression->right, wanted) &&
                ((expression->op == OP_AND) == wanted ? conjoin(terms, &others) : disjoin(terms, &others));

    terms_free(&others);
    if (fits)
        return true;
    terms_free(terms);
    return as_joint(strategy, terms, expression, wanted);
}

void strategy_make(struct strategy *strategy, const struct expression *root)
{
    *strategy = (struct strategy){0};
    strategy->complete = expand(strategy, &strategy->terms, root, true);
}

bool strategy_has_equality(const struct strategy *strategy)
{
    ARRAY_FOR_EACH (term, strategy->terms.list)
        if (term->core && term->core->kind == CORE_SUM && term->core->op == OP_EQUAL)
            return true;
    return false;
}

const char *strategy_method(const struct strategy *strategy)
{
    bool sums = false, unions = strategy->terms.list.count > 1;

    if (!strategy->complete)
        return "Z3 on reduced windows";
    ARRAY_FOR_EACH (term, strategy->terms.list) {
        sums |= term->core && term->core->kind == CORE_SUM;
        unions |= term->core != NULL;
    }
    if (sums)
        return strategy_has_equality(strategy) ? "minimum cut, and a walk to the equal value" : "minimum cut";
    return unions ? "union of forward scans" : "forward scan";
}

void strategy_free(struct strategy *strategy)
{
    terms_free(&strategy->terms);
    ARRAY_FOR_EACH (core, strategy->cores) {
        ARRAY_FREE((*core)->summands);
        free(*core);
    }
    ARRAY_FREE(strategy->cores);
}
