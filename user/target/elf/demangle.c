#include "target/elf/demangle.h"

#include <libiberty/demangle.h>
#include <setjmp.h>
#include <string.h>
#include <sys/param.h>

struct output {
    char *text;
    size_t length, size;
    jmp_buf full;
};

/* Back references let a short name stand for gigabytes, so the demangler is left once the text is full. */
static void append(const char *piece, size_t length, void *opaque)
{
    struct output *output = opaque;
    size_t room = output->size - 1 - output->length;

    memcpy(output->text + output->length, piece, MIN(length, room));
    output->length += MIN(length, room);
    output->text[output->length] = '\0';
    if (length > room)
        longjmp(output->full, 1);
}

static bool run_demanglers(const char *name, int options, struct output *output)
{
    if (setjmp(output->full))
        return true;
    /* Rust's older names are also valid in C++, so it has the first try. */
    if (rust_demangle_callback(name, options, append, output))
        return output->length;
    output->length = 0;
    return cplus_demangle_v3_callback(name, options, append, output) && output->length;
}

bool demangle(const char *name, bool parameters, char *text, size_t size)
{
    struct output output = {.text = text, .size = size};

    if (!run_demanglers(name, DMGL_ANSI | (parameters ? DMGL_PARAMS | DMGL_RET_DROP : 0), &output))
        return false;
    for (char *tag, *end; (tag = strstr(text, "[abi:")) && (end = strchr(tag, ']'));)
        memmove(tag, end + 1, strlen(end + 1) + 1);
    return true;
}
