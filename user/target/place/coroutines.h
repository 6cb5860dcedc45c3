/* A Rust async fn or a C++ coroutine is two functions. The one with its name only sets a call up, and returns
 * before the body has ended; the body is entered and left again at every suspension. */
#pragma once

#include "target/place/site.h"

/* Whether it is one of the functions that a C++ coroutine's body becomes. They demangle to its name. */
bool coroutines_is_part(const struct symbol *symbol);

/* Refuses the return of one, and warns of the other places that do not mean what they seem to. */
int coroutines_check(struct planning *planning, const struct spec *spec, const struct site *site,
                     struct error *error);
