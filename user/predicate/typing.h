/* Works out where a parsed predicate may meet strings. A string is held as its code, so == and != need no
 * more. This notes the variables that must be numbers, and makes the empty string false. */
#pragma once

#include "predicate/syntax.h"

/* Fails on a string constant where a number is needed. */
int typing_check(struct predicate *predicate, struct error *error);
