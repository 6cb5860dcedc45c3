/* The tree of a predicate. What it reads of a process is numbered as slots, so a process's values are one
 * row. Whoever a variable can belong to is a role: a named process, the process that an aggregate is looking
 * at, or one of the two of an `exists`. */
#pragma once

#include "base/hash.h"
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
    OP_DIVIDE, /* these three have an OP_CONSTANT on the right: not 0, and for a mask not negative */
    OP_REMAINDER,
    OP_MASK,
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
    bool string; /* the constant is a string's code */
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

#define SLOT_NONE UINT32_MAX

enum keying {
    KEY_NONE,
    KEY_CONSTANT,
    KEY_FREE,
};

struct slot {
    uint32_t variable; /* in the predicate's `variables` */
    enum keying keying;
    const char *key;   /* with KEY_CONSTANT */
    bool is_previous;  /* it holds prev() of the slot whose `previous` it is */
    uint32_t previous; /* or SLOT_NONE */
    uint32_t next;     /* of the same variable and not prev(), or SLOT_NONE */
};

struct variable_use {
    uint32_t first_slot;
    bool compared;       /* with == or != */
    bool meets_number;   /* and so with a constant number other than 0 */
    bool numeric;        /* where no string may stand */
    uint32_t numeric_at; /* an offset in the text */
};

struct predicate {
    char *text;
    const struct expression *root;
    const struct expression *certain_root; /* see certain.h */
    ARRAY(struct expression *) expressions;
    ARRAY(struct role) roles;
    ARRAY(struct slot) slots;
    struct names variables;
    ARRAY(struct variable_use) uses; /* by variable */
    struct names process_names, keys, strings;
    char *free_key;            /* its name, or NULL */
    bool reads_other_than_key; /* some slot does not have the free key */
    int64_t duration_ns;       /* of `for`, or 0 */
    char *warning;             /* about text that is valid but probably not what was meant, or NULL */
};

/* Stands for a string in rows and constants. */
static inline int64_t string_code(const char *text)
{
    return (int64_t)hash_mix(hash_bytes(text, strlen(text)) + 1);
}

static inline const char *predicate_slot_variable(const struct predicate *predicate, size_t slot)
{
    return predicate->variables.texts.items[predicate->slots.items[slot].variable];
}

static inline size_t predicate_slot_count(const struct predicate *predicate)
{
    return predicate->slots.count;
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

/* It is an aggregate that reads only the process that it is looking at. */
static inline bool has_local_body(const struct expression *expression)
{
    return expression->op >= OP_ALL && expression->op != OP_EXISTS &&
           (expression->left->role == expression->binder || expression->left->role == ROLE_NONE);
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

#define STRING_HINT                                                                                          \
    "A string goes in single quotes, so give the shell double ones: -e \"count(role == 'leader') >= 2\""

/* Fills `error` with the sentence, the line of `text` that holds `offset`, and a caret. */
__attribute__((format(printf, 4, 5))) void syntax_error_format(struct error *error, const char *text,
                                                               size_t offset, const char *format, ...);
#define syntax_error(error, text, offset, ...)                                                               \
    (syntax_error_format(error, text, offset, __VA_ARGS__), -EINVAL)
