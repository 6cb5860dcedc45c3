/* The tree of a predicate. Variable names are numbered as slots, so a process's values are one row. Whoever a
 * variable can belong to is a role: a named process, the process that an aggregate is looking at, or one of
 * the two of an `exists`. */
#pragma once

#include "base/names.h"
#include "predicate/predicate.h"

#include <stdbool.h>
#include <stdint.h>

enum operation {
    OP_CONSTANT,
    OP_VARIABLE,
    OP_NOT,
    OP_NEGATE,
    OP_OR,
    OP_AND,
    OP_EQUAL,
    OP_UNEQUAL,
    OP_LESS,
    OP_AT_MOST,
    OP_GREATER,
    OP_AT_LEAST,
    OP_ADD,
    OP_SUBTRACT,
    OP_MULTIPLY,
    OP_SMALLER, /* of two; it has no spelling */
    OP_LARGER,
    OP_ALL,
    OP_ANY,
    OP_COUNT,
    OP_SUM,
    OP_MIN,
    OP_MAX,
    OP_EXISTS,
};

#define ROLE_NONE UINT32_MAX
#define ROLE_MANY (UINT32_MAX - 1)

struct expression {
    enum operation op;
    /* The one role whose variables it reads, which makes it local; ROLE_NONE if it is constant; ROLE_MANY if
     * it reads several or holds an aggregate. */
    uint32_t role;
    const struct expression *left, *right; /* a single operand is `left` */
    int64_t constant;
    uint32_t slot;
    uint32_t binder; /* an aggregate's role; `exists` has this one and the next */
    uint32_t number; /* from 0, unique in the predicate */
    uint32_t offset; /* in the text */
    uint32_t size;   /* of its tree, with shared branches counted each time; it stops at UINT32_MAX */
};

enum {
    BINDERS_MAX = 2 * PREDICATE_AGGREGATES_MAX
};

struct role {
    const char *name; /* of a named process; NULL for a binder */
    uint32_t depth;   /* of a binder: how many are in scope before it */
    uint32_t offset;
    bool open_range;       /* of `any` or `exists`: a process needs only one of the variables */
    ARRAY(uint32_t) slots; /* that are read through it */
};

struct predicate {
    char *text;
    const struct expression *root;
    const struct expression *certain_root; /* see certain.h */
    ARRAY(struct expression *) expressions;
    ARRAY(struct role) roles;
    struct names slots;
    struct names process_names;
};

static inline size_t predicate_slot_count(const struct predicate *predicate)
{
    return predicate->slots.texts.count;
}

/* A row ends with a slot that has no name. It is 1 while the process is absent, and the others are then 0. */
static inline size_t predicate_absent_slot(const struct predicate *predicate)
{
    return predicate_slot_count(predicate);
}

static inline size_t predicate_row_size(const struct predicate *predicate)
{
    return predicate_slot_count(predicate) + 1;
}

/* Gives the predicate a copy, with the role, number and size worked out. */
const struct expression *predicate_add(struct predicate *predicate, struct expression expression);

static inline bool operation_compares(enum operation op)
{
    return op >= OP_EQUAL && op <= OP_AT_LEAST;
}

/* Its value is 0 or 1. */
static inline bool operation_is_boolean(enum operation op)
{
    return op == OP_NOT || (op >= OP_OR && op <= OP_AT_LEAST) || op == OP_ALL || op == OP_ANY ||
           op == OP_EXISTS;
}

/* Whether a comparison holds, given the sign of left minus right. */
static inline bool comparison_holds(enum operation op, int sign)
{
    switch (op) {
    case OP_EQUAL:
        return sign == 0;
    case OP_UNEQUAL:
        return sign != 0;
    case OP_LESS:
        return sign < 0;
    case OP_AT_MOST:
        return sign <= 0;
    case OP_GREATER:
        return sign > 0;
    default:
        return sign >= 0;
    }
}

/* Fills `error` with the sentence, the line of `text` that holds `offset`, and a caret. */
__attribute__((format(printf, 4, 5))) void syntax_error_format(struct error *error, const char *text,
                                                               size_t offset, const char *format, ...);
#define syntax_error(error, text, offset, ...)                                                               \
    (syntax_error_format(error, text, offset, __VA_ARGS__), -EINVAL)
