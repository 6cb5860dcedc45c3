/* Status, warnings and errors: one line each on stderr, behind "hlctrace: ", and safe for a terminal. */
#pragma once

#include "base/error.h"

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);
void say_error(const struct error *error);
