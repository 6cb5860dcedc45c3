#include "predicate/typing.h"

static bool takes_truths(enum operation op)
{
    return op == OP_COUNT || (operation_is_boolean(op) && !operation_compares(op));
}

static struct variable_use *use_of(const struct predicate *predicate, const struct expression *variable)
{
    return &predicate->uses.items[predicate->slots.items[variable->slot].variable];
}

static int note_operand(struct predicate *predicate, enum operation op, const struct expression *operand,
                        struct error *error)
{
    bool equality = op == OP_EQUAL || op == OP_UNEQUAL;

    if (!operand || takes_truths(op))
        return 0;
    if (operand->string && !equality)
        return syntax_error(error, predicate->text, operand->offset, "only == and != apply to a string");
    if (operand->op != OP_VARIABLE)
        return 0;

    struct variable_use *use = use_of(predicate, operand);

    use->compared |= equality;
    if (!equality && !use->numeric) {
        use->numeric = true;
        use->numeric_at = operand->offset;
    }
    return 0;
}

static const struct expression *as_truth(struct predicate *predicate, const struct expression *operand)
{
    if (!operand)
        return NULL;
    if (!operand->string && (operand->op != OP_VARIABLE || !use_of(predicate, operand)->compared ||
                             use_of(predicate, operand)->numeric))
        return operand;

    const struct expression *empty =
        predicate_add(predicate, (struct expression){OP_CONSTANT, ROLE_NONE, .constant = string_code("")});
    const struct expression *filled =
        predicate_add(predicate, (struct expression){OP_UNEQUAL, .left = operand, .right = empty});

    return predicate_add(predicate, (struct expression){OP_AND, .left = operand, .right = filled});
}

static void note_number(struct predicate *predicate, const struct expression *operand,
                        const struct expression *other)
{
    if (operand->op == OP_VARIABLE && other->role == ROLE_NONE && !other->string &&
        (other->op != OP_CONSTANT || other->constant))
        use_of(predicate, operand)->meets_number = true;
}

int typing_check(struct predicate *predicate, struct error *error)
{
    size_t written = predicate->expressions.count;

    ARRAY_FOR_EACH (each, predicate->expressions)
        if (note_operand(predicate, (*each)->op, (*each)->left, error) ||
            note_operand(predicate, (*each)->op, (*each)->right, error))
            return -EINVAL;
    for (size_t i = 0; i < written; i++) {
        struct expression *expression = predicate->expressions.items[i];

        if (expression->op == OP_EQUAL || expression->op == OP_UNEQUAL) {
            note_number(predicate, expression->left, expression->right);
            note_number(predicate, expression->right, expression->left);
        }
        if (!takes_truths(expression->op))
            continue;
        expression->left = as_truth(predicate, expression->left);
        expression->right = as_truth(predicate, expression->right);
    }
    predicate->root = as_truth(predicate, predicate->root);
    return 0;
}
