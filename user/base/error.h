/* A function that can fail returns a negative errno and fills the caller's struct error with a sentence that
 * names the thing, the cause and the way out. Only cli/ prints it. */
#pragma once

#include <errno.h>

struct error {
    char text[2048];
};

__attribute__((format(printf, 2, 3))) void error_format(struct error *error, const char *format, ...);

/* Puts context, such as "file:line: ", in front of the sentence. */
__attribute__((format(printf, 2, 3))) void error_prefix(struct error *error, const char *format, ...);

/* Adds ": " and the text of errno to the sentence, and returns -errno. */
__attribute__((format(printf, 2, 3))) int error_format_errno(struct error *error, const char *format, ...);

static inline int error_negative(int code)
{
    return code < 0 ? code : -EIO;
}

/* Macros, so that the compiler and the analyser see that the result is negative. */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), error_negative(-(code)))
#define error_errno(error, ...)     error_negative(error_format_errno(error, __VA_ARGS__))
