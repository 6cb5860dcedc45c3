#pragma once

#include "fuzz.h"

/* Opens the bytes as a trace, holds its sources to their promises, then puts it in order and prints it. */
void fuzz_read_trace(const uint8_t *data, size_t size);
