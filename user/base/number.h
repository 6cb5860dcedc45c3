#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The whole of `text` as a decimal or 0x integer with an optional sign; false if it is not, or too large. */
bool number_parse(const char *text, int64_t *value);
