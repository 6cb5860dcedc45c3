/* The syntax of one operand in a spec, such as (i32)node->term. */
#pragma once

#include "base/array.h"
#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>

enum term_root {
    ROOT_NUMBER,
    ROOT_ARGUMENT, /* arg<number> */
    ROOT_RETVAL,
    ROOT_REGISTER, /* `number` is an enum fetch_register */
    ROOT_NAME,     /* a parameter, a global or an enumerator */
};

enum term_step_kind {
    TERM_CAST,
    TERM_DEREFERENCE,
    TERM_ADDRESS,
    TERM_FIELD,
    TERM_INDEX,
    TERM_OFFSET, /* in bytes */
};

struct term_step {
    enum term_step_kind kind;
    int64_t number;
    char *name;   /* of a field, or of the struct that a cast names */
    uint8_t size; /* the rest describes a cast */
    uint8_t pointers;
    bool is_signed, is_bool;
};

/* One side of a comparison: a root, and what is done to it, from the inside out. */
struct term {
    enum term_root root;
    int64_t number;
    char *name;
    ARRAY(struct term_step) steps;
};

/* A place in a text. Its functions skip blanks first. */
struct scanner {
    const char *at;
    unsigned depth;
    struct error *error;
};

char scanner_peek(struct scanner *scanner);
bool scanner_take(struct scanner *scanner, const char *token);
int scanner_expected(struct scanner *scanner, const char *what);

bool term_is_name_character(char c);

/* Free the term also after a failure. */
int term_parse(struct scanner *scanner, struct term *term);
void term_free(struct term *term);
