/* The syntax of VAR=EXPR@WHERE and VAR=SYMBOL. Parsing needs no process; names are resolved later. */
#pragma once

#include "base/array.h"
#include "base/error.h"

#include <linux/types.h>
#include <stdbool.h>
#include <stdint.h>

#include "fetch.h"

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

struct spec {
    char *text;
    char *variable;
    struct term left, right;
    enum fetch_comparison comparison;
    char *library;  /* or NULL */
    char *provider; /* of a USDT probe, or NULL */
    char *function; /* or the USDT probe's name; NULL for a watch */
    bool at_return;
    bool standalone; /* the user accepts that inlined copies are missed */
};

/* Free the spec also after a failure. */
int spec_parse_var(const char *text, struct spec *spec, struct error *error);
int spec_parse_watch(const char *text, struct spec *spec, struct error *error);
void spec_free(struct spec *spec);

bool spec_is_variable_name(const char *name);
