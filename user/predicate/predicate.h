/* A parsed description of a bad global state. Parsing needs no trace; names are looked up when a detector
 * binds the predicate to a catalog. Errors show the text with a caret under the cause. */
#pragma once

#include "base/error.h"

#include <stdint.h>

enum {
    PREDICATE_BYTES_MAX = 65536,
    PREDICATE_TERMS_MAX = 8192,   /* names, numbers and operators */
    PREDICATE_NESTING_MAX = 100,  /* parentheses and prefix operators */
    PREDICATE_AGGREGATES_MAX = 4, /* inside one another */
    PREDICATE_VARIABLES_MAX = 256,
};

struct predicate;

int predicate_parse(const char *text, struct predicate **predicate, struct error *error);
const char *predicate_text(const struct predicate *predicate);
void predicate_free(struct predicate *predicate);
