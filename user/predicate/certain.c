#include "predicate/certain.h"

#include "predicate/bounds.h"

/* Equalities and products need both ends of their operands, so nesting them doubles the tree each time. */
enum {
    GROWTH_MAX = 64,
    SIZE_SPARE = 4096,
};

enum side {
    LOW,
    HIGH,
};

typedef const struct expression *node;

struct memo {
    node value[2], truth[2]; /* by side */
    node present;
};

struct rewriter {
    struct predicate *predicate;
    struct memo *memos; /* by the number of an expression that the user wrote */
    int64_t *zeros;     /* a row */
};

static node value_end(struct rewriter *rewriter, node expression, enum side side);
static node truth_end(struct rewriter *rewriter, node expression, enum side side);

static enum side other(enum side side)
{
    return side == LOW ? HIGH : LOW;
}

static node make(struct rewriter *rewriter, enum operation op, node left, node right)
{
    return predicate_add(rewriter->predicate, (struct expression){op, .left = left, .right = right});
}

static node remake(struct rewriter *rewriter, node model, node left, node right)
{
    if (left == model->left && right == model->right)
        return model;
    return predicate_add(rewriter->predicate, (struct expression){model->op, .left = left, .right = right,
                                                                  .binder = model->binder});
}

static node number(struct rewriter *rewriter, wide value)
{
    const int64_t base = INT64_C(1) << 62;

    if (value == (int64_t)value)
        return predicate_add(rewriter->predicate,
                             (struct expression){OP_CONSTANT, ROLE_NONE, .constant = (int64_t)value});

    node upper = make(rewriter, OP_MULTIPLY, number(rewriter, value / base), number(rewriter, base));

    return make(rewriter, OP_ADD, upper, number(rewriter, value % base));
}

static node absent(struct rewriter *rewriter, uint32_t role)
{
    uint32_t slot = (uint32_t)predicate_absent_slot(rewriter->predicate);

    return predicate_add(rewriter->predicate, (struct expression){OP_VARIABLE, role, .slot = slot});
}

static node negation(struct rewriter *rewriter, node expression)
{
    return make(rewriter, OP_NOT, expression, NULL);
}

/* NULL stands for true. */
static node both(struct rewriter *rewriter, node a, node b)
{
    return a && b ? make(rewriter, OP_AND, a, b) : a ? a : b;
}

/* That every process which the expression reads is present; NULL if it reads none. */
static node present(struct rewriter *rewriter, node expression)
{
    if (!expression || expression->role == ROLE_NONE)
        return NULL;

    node *known = &rewriter->memos[expression->number].present;

    if (*known)
        return *known;
    if (expression->role != ROLE_MANY)
        return *known = negation(rewriter, absent(rewriter, expression->role));

    node inner = both(rewriter, present(rewriter, expression->left), present(rewriter, expression->right));

    if (!inner || expression->op < OP_ALL)
        return *known = inner;
    if (expression->op == OP_EXISTS)
        return *known = negation(rewriter, remake(rewriter, expression, negation(rewriter, inner), NULL));
    return *known = predicate_add(rewriter->predicate,
                                  (struct expression){OP_ALL, .left = inner, .binder = expression->binder});
}

static struct interval truth_of_unknown(node local)
{
    struct interval range = bounds_of_unknown(local);

    return (struct interval){range.low > 0 || range.high < 0, range.low != 0 || range.high != 0};
}

/* Whether its interval is a single number only while all that it reads is present. */
static bool is_strict(node expression)
{
    if (!expression || expression->role == ROLE_NONE)
        return true;
    if (expression->role != ROLE_MANY) {
        struct interval range = bounds_of_unknown(expression);

        return range.low < range.high;
    }
    if (expression->op == OP_COUNT && expression->left->role < ROLE_MANY) {
        struct interval truth = truth_of_unknown(expression->left);

        return truth.low < truth.high;
    }
    return (expression->op == OP_ADD || expression->op == OP_SUBTRACT || expression->op == OP_NEGATE ||
            expression->op == OP_SUM) &&
           is_strict(expression->left) && is_strict(expression->right);
}

/* Takes the ends that make the comparison hardest to meet for LOW, and easiest for HIGH. */
static node order_end(struct rewriter *rewriter, enum operation op, node left, node right, enum side side)
{
    enum side left_side = op == OP_GREATER || op == OP_AT_LEAST ? side : other(side);

    return make(rewriter, op, value_end(rewriter, left, left_side),
                value_end(rewriter, right, other(left_side)));
}

static node comparison_end(struct rewriter *rewriter, enum operation op, node left, node right,
                           enum side side)
{
    if (op != OP_EQUAL && op != OP_UNEQUAL)
        return order_end(rewriter, op, left, right, side);

    bool equal = op == OP_EQUAL;

    /* This form keeps the equality whole, which the polynomial methods need. */
    if (equal == (side == LOW) && is_strict(left) && is_strict(right)) {
        node known = both(rewriter, both(rewriter, present(rewriter, left), present(rewriter, right)),
                          make(rewriter, OP_EQUAL, left, right));

        return equal ? known : negation(rewriter, known);
    }
    return make(rewriter, equal ? OP_AND : OP_OR,
                order_end(rewriter, equal ? OP_AT_MOST : OP_LESS, left, right, side),
                order_end(rewriter, equal ? OP_AT_LEAST : OP_GREATER, left, right, side));
}

static node local_truth_end(struct rewriter *rewriter, node local, enum side side)
{
    struct interval truth = truth_of_unknown(local);
    bool wanted = side == LOW ? truth.low : truth.high;

    if (evaluate_truth(local, &(struct valuation){.only_row = rewriter->zeros}) == wanted)
        return local;
    return wanted ? make(rewriter, OP_OR, local, absent(rewriter, local->role))
                  : make(rewriter, OP_AND, local, present(rewriter, local));
}

static node derive_truth_end(struct rewriter *rewriter, node expression, enum side side)
{
    node left = expression->left, right = expression->right;

    if (expression->role != ROLE_MANY)
        return local_truth_end(rewriter, expression, side);
    if (expression->op == OP_NOT)
        return remake(rewriter, expression, truth_end(rewriter, left, other(side)), NULL);
    if (operation_compares(expression->op)) {
        node end = comparison_end(rewriter, expression->op, left, right, side);

        return end->op == expression->op && end->left == left && end->right == right ? expression : end;
    }
    if (operation_is_boolean(expression->op))
        return remake(rewriter, expression, truth_end(rewriter, left, side),
                      truth_end(rewriter, right, side));
    return comparison_end(rewriter, OP_UNEQUAL, expression, number(rewriter, 0), side);
}

/* True when the expression must be true (LOW), or when it may be (HIGH). */
static node truth_end(struct rewriter *rewriter, node expression, enum side side)
{
    if (!expression || expression->role == ROLE_NONE)
        return expression;

    node *known = &rewriter->memos[expression->number].truth[side];

    return *known ? *known : (*known = derive_truth_end(rewriter, expression, side));
}

/* An absent row is all 0, so adding a constant moves the value to the end. NULL if 128 bits will not do. */
static node local_value_end(struct rewriter *rewriter, node local, enum side side)
{
    struct interval range = bounds_of_unknown(local);
    wide end = side == LOW ? range.low : range.high, at_zero;

    if (range.low <= -HUGE_BOUND || range.high >= HUGE_BOUND ||
        !evaluate_local(local, rewriter->zeros, &at_zero))
        return NULL;
    if (end == at_zero)
        return local;
    return make(rewriter, OP_ADD, local,
                make(rewriter, OP_MULTIPLY, absent(rewriter, local->role), number(rewriter, end - at_zero)));
}

static node product_end(struct rewriter *rewriter, node product, enum side side)
{
    node left = product->left, right = product->right, end = NULL;

    if (left->role == ROLE_NONE || right->role == ROLE_NONE) {
        bool flips = evaluate_compare(left->role == ROLE_NONE ? left : right, &(struct valuation){0}, 0) < 0;
        enum side inner = flips ? other(side) : side;

        return remake(rewriter, product, value_end(rewriter, left, inner), value_end(rewriter, right, inner));
    }
    for (int corner = 0; corner < 4; corner++) {
        node one = make(rewriter, OP_MULTIPLY, value_end(rewriter, left, corner & 1 ? HIGH : LOW),
                        value_end(rewriter, right, corner & 2 ? HIGH : LOW));

        end = end ? make(rewriter, side == LOW ? OP_SMALLER : OP_LARGER, end, one) : one;
    }
    return end;
}

/* A remainder or a mask: exact where the operand's ends allow it, as in bounds.c. */
static node residue_end(struct rewriter *rewriter, node residue, enum side side)
{
    node right = residue->right, low = value_end(rewriter, residue->left, LOW),
         high = value_end(rewriter, residue->left, HIGH);
    node end = side == LOW ? low : high, exact, loose;

    if (low == high)
        return remake(rewriter, residue, low, right);
    if (residue->op == OP_MASK) {
        exact = make(rewriter, OP_EQUAL, low, high);
        loose = side == LOW ? number(rewriter, 0) : right;
    } else {
        wide greatest = (right->constant < 0 ? -(wide)right->constant : right->constant) - 1;

        exact = make(rewriter, OP_EQUAL, make(rewriter, OP_DIVIDE, low, right),
                     make(rewriter, OP_DIVIDE, high, right));
        loose = make(rewriter, OP_MULTIPLY,
                     make(rewriter, side == LOW ? OP_LESS : OP_GREATER, end, number(rewriter, 0)),
                     number(rewriter, side == LOW ? -greatest : greatest));
    }
    return make(rewriter, OP_ADD, make(rewriter, OP_MULTIPLY, exact, make(rewriter, residue->op, end, right)),
                make(rewriter, OP_MULTIPLY, negation(rewriter, exact), loose));
}

static node derive_value_end(struct rewriter *rewriter, node expression, enum side side)
{
    node left = expression->left, right = expression->right;
    node local = expression->role == ROLE_MANY ? NULL : local_value_end(rewriter, expression, side);

    if (local)
        return local;
    if (operation_is_boolean(expression->op))
        return truth_end(rewriter, expression, side);
    switch (expression->op) {
    case OP_COUNT:
        return remake(rewriter, expression, truth_end(rewriter, left, side), NULL);
    case OP_NEGATE:
        return remake(rewriter, expression, value_end(rewriter, left, other(side)), NULL);
    case OP_SUBTRACT:
        return remake(rewriter, expression, value_end(rewriter, left, side),
                      value_end(rewriter, right, other(side)));
    case OP_MULTIPLY:
        return product_end(rewriter, expression, side);
    case OP_DIVIDE:
        return remake(rewriter, expression,
                      value_end(rewriter, left, right->constant < 0 ? other(side) : side), right);
    case OP_REMAINDER:
    case OP_MASK:
        return residue_end(rewriter, expression, side);
    default:
        return remake(rewriter, expression, value_end(rewriter, left, side),
                      value_end(rewriter, right, side));
    }
}

/* The least or the greatest value that the expression may have. */
static node value_end(struct rewriter *rewriter, node expression, enum side side)
{
    if (!expression || expression->role == ROLE_NONE)
        return expression;

    node *known = &rewriter->memos[expression->number].value[side];

    return *known ? *known : (*known = derive_value_end(rewriter, expression, side));
}

const struct expression *certain_rewrite(struct predicate *predicate)
{
    struct rewriter rewriter = {predicate, NEW_ARRAY(struct memo, predicate->expressions.count),
                                NEW_ARRAY(int64_t, predicate_row_size(predicate))};
    node root = predicate->root, certain = truth_end(&rewriter, root, LOW);

    if (certain->size > GROWTH_MAX * root->size + SIZE_SPARE)
        certain = both(&rewriter, present(&rewriter, root), root);
    free(rewriter.memos);
    free(rewriter.zeros);
    return certain;
}
