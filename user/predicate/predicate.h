/* A parsed description of a bad global state. Parsing needs no trace; names are looked up when a detector
 * binds the predicate to a catalog. Errors show the text with a caret under the cause. */
#pragma once

#include "base/error.h"

struct predicate;

int predicate_parse(const char *text, struct predicate **predicate, struct error *error);
const char *predicate_text(const struct predicate *predicate);
void predicate_free(struct predicate *predicate);
