/* C++ and Rust names, by libiberty, whose header cannot be in one file with base/alloc.h. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Leaves out return types, ABI tags and Rust's hashes, and cuts what does not fit. False if not mangled. */
bool demangle(const char *name, bool parameters, char *text, size_t size);
