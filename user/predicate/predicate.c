#include "predicate/syntax.h"

#include <sys/param.h>

static uint32_t join_roles(uint32_t a, uint32_t b)
{
    if (a == ROLE_NONE || a == b)
        return b;
    return b == ROLE_NONE ? a : ROLE_MANY;
}

const struct expression *predicate_add(struct predicate *predicate, struct expression expression)
{
    const struct expression *left = expression.left, *right = expression.right;
    uint64_t size = UINT64_C(1) + (left ? left->size : 0) + (right ? right->size : 0);

    if (expression.op >= OP_ALL)
        expression.role = ROLE_MANY;
    else if (left)
        expression.role = join_roles(left->role, right ? right->role : ROLE_NONE);
    expression.number = (uint32_t)predicate->expressions.count;
    expression.size = (uint32_t)MIN(size, UINT32_MAX);
    ARRAY_PUSH(predicate->expressions, xmemdup(&expression, sizeof(expression)));
    return ARRAY_LAST(predicate->expressions);
}

const char *predicate_text(const struct predicate *predicate)
{
    return predicate->text;
}

void predicate_free(struct predicate *predicate)
{
    if (!predicate)
        return;
    ARRAY_FOR_EACH (expression, predicate->expressions)
        free(*expression);
    ARRAY_FOR_EACH (role, predicate->roles)
        ARRAY_FREE(role->slots);
    ARRAY_FREE(predicate->expressions);
    ARRAY_FREE(predicate->roles);
    ARRAY_FREE(predicate->slots);
    ARRAY_FREE(predicate->uses);
    names_free(&predicate->variables);
    names_free(&predicate->keys);
    names_free(&predicate->strings);
    free(predicate->free_key);
    free(predicate->warning);
    names_free(&predicate->process_names);
    free(predicate->text);
    free(predicate);
}
