#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void append(struct error *error, const char *text)
{
    size_t used = strlen(error->text);
    size_t length = strnlen(text, sizeof(error->text) - used - 1);

    memcpy(error->text + used, text, length);
    error->text[used + length] = '\0';
}

void error_format(struct error *error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
}

void error_prefix(struct error *error, const char *format, ...)
{
    struct error cause = *error;
    va_list args;

    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
    append(error, cause.text);
}

int error_format_errno(struct error *error, const char *format, ...)
{
    int code = errno;
    va_list args;

    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
    append(error, ": ");
    append(error, strerror(code));
    return -code;
}
