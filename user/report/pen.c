#include "report/pen.h"

#include "base/escape.h"
#include "report/draft.h"

#include <ctype.h>
#include <locale.h>
#include <stdarg.h>
#include <wchar.h>

static char *escaped(const struct printer *printer, const char *text)
{
    struct draft draft;
    FILE *out = draft_open(&draft);

    if (!printer->ascii)
        escape_terminal(out, text);
    for (const unsigned char *at = (const unsigned char *)text; printer->ascii && *at; at++)
        fprintf(out, *at < ' ' || *at > '~' ? "\\x%02x" : "%c", *at);
    return draft_close(&draft);
}

/* The columns of the first `*length` bytes of escaped text. `*length` shrinks to what fits in `room`. */
static unsigned measure(const char *text, size_t *length, unsigned room)
{
    locale_t utf8 = NULL;
    locale_t before = NULL;
    unsigned columns = 0;
    size_t used = 0;

    while (used < *length) {
        size_t bytes = 1;
        int width = 1;

        if (text[used] & 0x80) {
            wchar_t character;

            if (!utf8 && (utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL)))
                before = uselocale(utf8);
            while ((text[used + bytes] & 0xc0) == 0x80)
                bytes++;
            if (mbrtowc(&character, text + used, bytes, &(mbstate_t){0}) == bytes && wcwidth(character) >= 0)
                width = wcwidth(character);
        }
        if (columns + width > room)
            break;
        columns += width;
        used += bytes;
    }
    if (utf8) {
        uselocale(before);
        freelocale(utf8);
    }
    *length = used;
    return columns;
}

unsigned pen_width(const struct printer *printer, const char *text)
{
    char *safe = escaped(printer, text);
    unsigned columns = measure(safe, &(size_t){strlen(safe)}, INT32_MAX);

    free(safe);
    return columns;
}

static void set_style(const struct pen *pen, enum style style, bool on)
{
    static const char *const codes[] = {
        [STYLE_STRONG] = "1",  [STYLE_FAINT] = "2",   [STYLE_BAD] = "1;31",
        [STYLE_WARY] = "1;33", [STYLE_GOOD] = "1;32", [STYLE_MESSAGE] = "36",
    };

    if (pen->printer->color && style != STYLE_PLAIN)
        fprintf(pen->printer->out, "\033[%sm", on ? codes[style] : "0");
}

struct pen pen_start(const struct printer *printer, unsigned indent, unsigned hang)
{
    fprintf(printer->out, "%*s", (int)indent, "");
    return (struct pen){printer, indent, printer->columns && hang > printer->columns / 3 ? indent + 2 : hang};
}

/* A word with the spaces before it. A number keeps its unit. */
static size_t word_length(const char *text)
{
    size_t length = strspn(text, " ");

    length += strcspn(text + length, " ");
    if (text[length] && isdigit((unsigned char)text[length - 1])) {
        const char *unit = text + length + 1;
        size_t letters = strspn(unit, "nums");

        if (letters && letters <= 2 && unit[letters - 1] == 's' && !isalpha((unsigned char)unit[letters]))
            length += 1 + strcspn(unit, " ");
    }
    return length;
}

void pen_put(struct pen *pen, enum style style, const char *format, ...)
{
    const struct printer *printer = pen->printer;
    struct draft draft;
    va_list args;

    va_start(args, format);
    vfprintf(draft_open(&draft), format, args);
    va_end(args);

    char *text = draft_close(&draft);
    char *safe = escaped(printer, text);

    set_style(pen, style, true);
    for (const char *word = safe; *word;) {
        size_t length = word_length(word);
        unsigned width = measure(word, &length, INT32_MAX);
        size_t dropped = 0;

        /* The last column stays free for a mark of punctuation that comes as a piece of its own. */
        if (printer->columns && *word == ' ' && pen->column > pen->hang &&
            pen->column + width >= printer->columns) {
            fprintf(printer->out, "\n%*s", (int)pen->hang, "");
            pen->column = pen->hang;
            dropped = strspn(word, " ");
        }
        fwrite(word + dropped, 1, length - dropped, printer->out);
        pen->column += width - dropped;
        word += length;
    }
    set_style(pen, style, false);
    free(safe);
    free(text);
}

void pen_take(struct pen *pen, enum style style, char *sentence)
{
    pen_put(pen, style, " %s", sentence);
    free(sentence);
}

void pen_put_cell(struct pen *pen, enum style style, const char *text, unsigned columns)
{
    char *safe = escaped(pen->printer, text);
    size_t length = strlen(safe);
    unsigned width = measure(safe, &length, columns);
    bool cut = safe[length];

    if (cut)
        width = measure(safe, &length, columns - 1) + 1;
    set_style(pen, style, true);
    fprintf(pen->printer->out, "%.*s%s", (int)length, safe, !cut ? "" : pen->printer->ascii ? "~" : "…");
    set_style(pen, style, false);
    fprintf(pen->printer->out, "%*s", (int)(columns - width), "");
    pen->column += columns;
    free(safe);
}

void pen_end(struct pen *pen)
{
    fputc('\n', pen->printer->out);
}
