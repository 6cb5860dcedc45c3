/* Status, warnings and errors: one line each on stderr, behind "hlctrace: ", and safe for a terminal. */
#pragma once

#include "base/error.h"

#include <stdbool.h>

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);
void say_error(const struct error *error);

/* Whether stderr is a terminal on which a line can be erased. */
bool say_is_on_terminal(void);
