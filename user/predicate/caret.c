#include "base/escape.h"
#include "predicate/syntax.h"

#include <stdarg.h>

enum {
    CONTEXT_BYTES = 60,
    SENTENCE_BYTES = 320,
};

static bool continues_character(char byte)
{
    return ((unsigned char)byte & 0xc0) == 0x80;
}

static void write_part(FILE *out, const char *from, const char *to)
{
    char *part = xstrndup(from, (size_t)(to - from));

    for (char *tab = part; (tab = strchr(tab, '\t'));)
        *tab = ' ';
    escape_terminal(out, part);
    free(part);
}

void syntax_error_format(struct error *error, const char *text, size_t offset, const char *format, ...)
{
    const char *at = text + offset, *from = at, *to = at;
    char sentence[SENTENCE_BYTES], *shown = NULL;
    size_t size = 0, line = 1;
    FILE *out = open_memstream(&shown, &size);
    va_list args;

    if (!out)
        alloc_failed();
    va_start(args, format);
    vsnprintf(sentence, sizeof(sentence), format, args);
    va_end(args);
    escape_terminal(out, sentence);

    for (const char *scan = text; scan < at; scan++)
        line += *scan == '\n';
    if (line > 1 || strchr(at, '\n'))
        fprintf(out, " (line %zu of the predicate)", line);
    while (from > text && from[-1] != '\n' && at - from < CONTEXT_BYTES)
        from--;
    while (from < at && continues_character(*from))
        from++;
    while (*to && *to != '\n' && *to != '\r' && to - at < CONTEXT_BYTES)
        to++;
    while (to > at && continues_character(*to))
        to--;

    fputs("\n", out);
    long line_start = ftell(out);

    fputs(from > text && from[-1] != '\n' ? "    ..." : "    ", out);
    write_part(out, from, at);
    fflush(out);

    int column = 0;

    for (size_t i = (size_t)line_start; i < size; i++)
        column += !continues_character(shown[i]);
    write_part(out, at, to);
    fprintf(out, "%s\n%*s^", *to && *to != '\n' && *to != '\r' ? "..." : "", column, "");
    if (fclose(out))
        alloc_failed();
    error_format(error, "%s", shown);
    free(shown);
}
