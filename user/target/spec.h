/* The syntax of VAR[KEY]=EXPR@WHERE if CONDITION, and of VAR=SYMBOL. Parsing needs no process; names are
 * resolved later. */
#pragma once

#include "target/term.h"

#include "fetch.h"

enum datum_kind {
    DATUM_NONE,
    DATUM_NUMBER,
    DATUM_TEXT,    /* a string in the target's memory */
    DATUM_LITERAL, /* one in the spec */
};

/* A value, a key, or a test in a condition. A string's address is on the left, and any length on the right.
 */
struct spec_datum {
    enum datum_kind kind;
    struct term left, right;
    enum fetch_comparison comparison;
    bool has_length;
    char *literal;
};

struct spec {
    char *text;
    char *variable;
    struct spec_datum key, value;
    struct spec_datum tests[FETCH_TERMS_MAX];
    size_t test_count;
    struct fetch_condition condition; /* over the tests */
    char *library;                    /* or NULL */
    char *provider;                   /* of a USDT probe, or NULL */
    char *function;                   /* or the USDT probe's name; NULL for a watch */
    bool at_return;
    bool standalone; /* the user accepts that inlined copies are missed */
};

/* Free the spec also after a failure. */
int spec_parse_var(const char *text, struct spec *spec, struct error *error);
int spec_parse_watch(const char *text, struct spec *spec, struct error *error);
void spec_free(struct spec *spec);

#define SPEC_TERMS_MAX (2 * (2 + FETCH_TERMS_MAX))

/* Returns how many there are. Those that were not written are the number 0. */
size_t spec_terms(const struct spec *spec, const struct term *terms[SPEC_TERMS_MAX]);

bool spec_is_variable_name(const char *name);
