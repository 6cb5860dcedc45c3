/* Allocation that does not return failure. Running out of memory ends the program with a message and exit
 * status 2: the targets do not depend on us, and a recording is readable up to its last whole block. */
#pragma once

#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#define ALLOCATES __attribute__((returns_nonnull, warn_unused_result))

_Noreturn void alloc_failed(void);

/* Zeroed. */
ALLOCATES void *xcalloc(size_t count, size_t size);
ALLOCATES void *xreallocarray(void *items, size_t count, size_t size);
ALLOCATES void *xmemdup(const void *bytes, size_t size);
ALLOCATES char *xstrdup(const char *text);
ALLOCATES char *xstrndup(const char *text, size_t length);
ALLOCATES __attribute__((format(printf, 1, 2))) char *xasprintf(const char *format, ...);
ALLOCATES __attribute__((format(printf, 1, 0))) char *xvasprintf(const char *format, va_list args);

#define NEW(type)                           ((type *)xcalloc(1, sizeof(type)))
#define NEW_ARRAY(type, count)              ((type *)xcalloc(count, sizeof(type)))
#define COUNT_OF(array)                     (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
