#include "predicate/bounds.h"

#include "base/hash.h"

#include <assert.h>
#include <sys/param.h>

struct memo {
    const struct expression *expression;
    uint32_t process;
    bool as_truth;
    struct interval interval;
};

enum {
    MEMOS_PER_PROCESS = 16,
    MEMO_ROWS_LEAST = 4,
};

struct bounder {
    const struct binding *binding;
    const struct choices *choices;
    struct scope scope;
    bool only_key; /* the rows tell only of slots with the free key, which are 0 if there are no rows */
    /* Inside two loops over processes, the same questions come again and again. */
    unsigned loops;
    struct memo *memos;
};

static const struct interval ANYTHING = {-HUGE_BOUND, HUGE_BOUND};

static struct interval interval_of(const struct expression *expression, struct bounder *bounder,
                                   bool as_truth);

static wide clamp(wide value)
{
    return MAX(-HUGE_BOUND, MIN(value, HUGE_BOUND));
}

static struct interval truth(struct interval x)
{
    return (struct interval){x.low > 0 || x.high < 0, x.low != 0 || x.high != 0};
}

static struct interval negate(struct interval x)
{
    return (struct interval){-x.high, -x.low};
}

static struct interval invert(struct interval x)
{
    return (struct interval){!x.high, !x.low};
}

static struct interval add(struct interval a, struct interval b)
{
    return (struct interval){
        a.low == -HUGE_BOUND || b.low == -HUGE_BOUND ? -HUGE_BOUND : clamp(a.low + b.low),
        a.high == HUGE_BOUND || b.high == HUGE_BOUND ? HUGE_BOUND : clamp(a.high + b.high),
    };
}

static struct interval multiply(struct interval a, struct interval b)
{
    struct interval result = {HUGE_BOUND, -HUGE_BOUND};

    for (int corner = 0; corner < 4; corner++) {
        wide x = corner & 1 ? a.low : a.high, y = corner & 2 ? b.low : b.high, product;

        if (__builtin_mul_overflow(x, y, &product))
            product = (x < 0) == (y < 0) ? HUGE_BOUND : -HUGE_BOUND;
        result.low = MIN(result.low, clamp(product));
        result.high = MAX(result.high, clamp(product));
    }
    return result;
}

static bool is_finite(struct interval x)
{
    return x.low > -HUGE_BOUND && x.high < HUGE_BOUND;
}

static struct interval divide(struct interval x, wide divisor)
{
    if (divisor < 0)
        return negate(divide(x, -divisor));
    return (struct interval){x.low == -HUGE_BOUND ? x.low : x.low / divisor,
                             x.high == HUGE_BOUND ? x.high : x.high / divisor};
}

static struct interval remainder_of(struct interval x, wide divisor)
{
    wide greatest = (divisor < 0 ? -divisor : divisor) - 1;

    if (is_finite(x) && x.low / divisor == x.high / divisor)
        return (struct interval){x.low % divisor, x.high % divisor};
    return (struct interval){x.low < 0 ? -greatest : 0, x.high > 0 ? greatest : 0};
}

static struct interval mask(struct interval x, wide bits)
{
    if (is_finite(x) && x.low == x.high)
        return (struct interval){x.low & bits, x.low & bits};
    return (struct interval){0, bits};
}

static struct interval compare(enum operation op, struct interval a, struct interval b)
{
    struct interval difference = add(a, negate(b)), result = {1, 0};
    int least = (difference.low > 0) - (difference.low < 0);
    int greatest = (difference.high > 0) - (difference.high < 0);

    for (int sign = least; sign <= greatest; sign++) {
        result.low &= comparison_holds(op, sign);
        result.high |= comparison_holds(op, sign);
    }
    return result;
}

static struct interval combine(enum operation op, struct interval a, struct interval b)
{
    switch (op) {
    case OP_OR:
    case OP_ANY:
    case OP_MAX:
    case OP_LARGER:
        return (struct interval){MAX(a.low, b.low), MAX(a.high, b.high)};
    case OP_AND:
    case OP_ALL:
    case OP_MIN:
    case OP_SMALLER:
        return (struct interval){MIN(a.low, b.low), MIN(a.high, b.high)};
    case OP_ADD:
    case OP_SUM:
    case OP_COUNT:
        return add(a, b);
    case OP_SUBTRACT:
        return add(a, negate(b));
    case OP_MULTIPLY:
        return multiply(a, b);
    case OP_DIVIDE:
        return divide(a, b.low);
    case OP_REMAINDER:
        return remainder_of(a, b.low);
    case OP_MASK:
        return mask(a, b.low);
    default:
        return compare(op, a, b);
    }
}

static struct interval over_rows(const struct expression *expression, const struct choices *choices,
                                 size_t slot_count, bool as_truth)
{
    struct interval hull = {HUGE_BOUND, -HUGE_BOUND};
    bool boolean = as_truth || operation_is_boolean(expression->op);

    if (expression->op == OP_VARIABLE && !as_truth) {
        int64_t low = INT64_MAX, high = INT64_MIN;

        for (size_t i = 0; i < choices->count; i++) {
            low = MIN(low, choices->rows[i * slot_count + expression->slot]);
            high = MAX(high, choices->rows[i * slot_count + expression->slot]);
        }
        return (struct interval){low, high};
    }
    for (size_t i = 0; i < choices->count && !(boolean && hull.low < hull.high); i++) {
        wide value;

        if (!evaluate_local(expression, choices->rows + i * slot_count, &value))
            return boolean ? (struct interval){0, 1} : ANYTHING;
        value = boolean ? value != 0 : clamp(value);
        hull = (struct interval){MIN(hull.low, value), MAX(hull.high, value)};
    }
    return hull;
}

static bool admits(const struct expression *expression, struct bounder *bounder, uint32_t role)
{
    if (expression->role == role)
        return interval_of(expression, bounder, true).high != 0;
    return expression->op != OP_AND ||
           (admits(expression->left, bounder, role) && admits(expression->right, bounder, role));
}

static struct interval exists(const struct expression *expression, struct bounder *bounder)
{
    const struct binding *binding = bounder->binding;
    uint32_t role = expression->binder;
    struct interval result = {0, 0};

    ARRAY_FOR_EACH (a, binding->members[role].processes) {
        scope_set(&bounder->scope, binding, role, *a);
        if (!admits(expression->left, bounder, role))
            continue;
        ARRAY_FOR_EACH (b, binding->members[role + 1].processes) {
            if (*a == *b)
                continue;
            scope_set(&bounder->scope, binding, role + 1, *b);
            result = combine(OP_ANY, result, interval_of(expression->left, bounder, true));
            if (result.low)
                return result;
        }
    }
    return result;
}

static struct interval aggregate(const struct expression *expression, struct bounder *bounder)
{
    const struct members *members = &bounder->binding->members[expression->binder];
    struct interval result = {0, 0};

    for (size_t i = 0; i < members->processes.count; i++) {
        scope_set(&bounder->scope, bounder->binding, expression->binder, members->processes.items[i]);

        struct interval item = interval_of(expression->left, bounder, expression->op <= OP_COUNT);

        result = i ? combine(expression->op, result, item) : item;
        if (expression->op == OP_ALL && !result.high)
            break;
    }
    return result;
}

static struct interval by_parts(const struct expression *expression, struct bounder *bounder)
{
    bool logical = expression->op == OP_AND || expression->op == OP_OR;
    struct interval left;

    switch (expression->op) {
    case OP_CONSTANT:
        return (struct interval){expression->constant, expression->constant};
    case OP_VARIABLE:
        if (bounder->only_key &&
            bounder->binding->predicate->slots.items[expression->slot].keying == KEY_FREE)
            return (struct interval){0, 0};
        return (struct interval){INT64_MIN, INT64_MAX};
    case OP_NOT:
        return invert(interval_of(expression->left, bounder, true));
    case OP_NEGATE:
        return negate(interval_of(expression->left, bounder, false));
    default:
        if (!expression->right) {
            assert(bounder->binding->members); /* only a local expression comes without processes */
            return expression->op == OP_EXISTS ? exists(expression, bounder) : aggregate(expression, bounder);
        }
        left = interval_of(expression->left, bounder, logical);
        if (expression->op == OP_AND && !left.high)
            return left;
        return combine(expression->op, left, interval_of(expression->right, bounder, logical));
    }
}

static bool rows_tell(const struct bounder *bounder, const struct expression *local)
{
    const struct predicate *predicate = bounder->binding->predicate;

    return !bounder->only_key || !predicate->reads_other_than_key ||
           (local->op == OP_VARIABLE && predicate->slots.items[local->slot].keying == KEY_FREE);
}

static struct interval work_out(const struct expression *expression, struct bounder *bounder,
                                const struct choices *choices, bool as_truth)
{
    unsigned loops =
        has_local_body(expression) ? 0 : (expression->op >= OP_ALL) + (expression->op == OP_EXISTS);

    bounder->loops += loops;

    struct interval result = choices && choices->count
                                 ? over_rows(expression, choices, bounder->binding->slot_count, as_truth)
                                 : by_parts(expression, bounder);

    bounder->loops -= loops;
    return as_truth ? truth(result) : result;
}

static struct interval interval_of(const struct expression *expression, struct bounder *bounder,
                                   bool as_truth)
{
    const struct choices *choices = NULL;
    uint32_t process = 0;

    if (expression->role < ROLE_MANY && bounder->choices && rows_tell(bounder, expression)) {
        process = scope_process(&bounder->scope, bounder->binding, expression->role);
        choices = &bounder->choices[process];
    }

    bool recurs = choices ? bounder->loops > 1 && choices->count >= MEMO_ROWS_LEAST
                          : bounder->loops && has_local_body(expression);

    if (!recurs)
        return work_out(expression, bounder, choices, as_truth);

    size_t size = MEMOS_PER_PROCESS * bounder->binding->process_count + 1;

    if (!bounder->memos)
        bounder->memos = NEW_ARRAY(struct memo, size);

    struct memo *memo = &bounder->memos[hash_pair(expression->number, process) % size];

    if (memo->expression != expression || memo->process != process || memo->as_truth != as_truth)
        *memo =
            (struct memo){expression, process, as_truth, work_out(expression, bounder, choices, as_truth)};
    return memo->interval;
}

enum possibility bounds_decide(const struct binding *binding, const struct choices *choices)
{
    struct bounder bounder = {binding, .choices = choices};
    struct interval result = interval_of(binding->root, &bounder, true);

    free(bounder.memos);
    if (result.low)
        return ALWAYS_TRUE;
    return result.high ? MAYBE_TRUE : NEVER_TRUE;
}

bool bounds_admit_key(const struct binding *binding, const struct choices *choices)
{
    struct bounder bounder = {binding, choices, .only_key = true};
    struct interval result = interval_of(binding->predicate->root, &bounder, true);

    free(bounder.memos);
    return result.high != 0;
}

struct interval bounds_of(const struct expression *expression, const struct binding *binding,
                          const struct choices *choices, const struct scope *scope)
{
    struct bounder bounder = {binding, choices, .scope = *scope};
    struct interval result = interval_of(expression, &bounder, false);

    free(bounder.memos);
    return result;
}

struct interval bounds_of_unknown(const struct expression *local)
{
    return interval_of(local, &(struct bounder){.binding = &(struct binding){0}}, false);
}
