/* Variables and values, spelt as a predicate spells them. */
#include "report/wording.h"

#include "base/escape.h"
#include "report/draft.h"

#include <inttypes.h>

/* No two texts come out alike, and none can steer whatever shows it. */
static void put_quoted(FILE *out, const char *text)
{
    struct draft draft;
    FILE *marked = draft_open(&draft);

    for (; *text; text++) {
        if (*text == '\'' || *text == '\\')
            fputc('\\', marked);
        fputc(*text, marked);
    }

    char *inside = draft_close(&draft);

    fputc('\'', out);
    escape_terminal(out, inside);
    fputc('\'', out);
    free(inside);
}

/* "7", but not "07", which is another key. */
static bool is_plain_integer(const char *key)
{
    char digits[24];

    snprintf(digits, sizeof(digits), "%lld", strtoll(key, NULL, 10));
    return !strcmp(digits, key);
}

static void put_variable(FILE *out, const struct catalog *catalog, uint32_t variable, const char *key)
{
    fputs(catalog_variable_name(catalog, variable), out);
    if (!key)
        return;
    fputc('[', out);
    if (is_plain_integer(key))
        fputs(key, out);
    else
        put_quoted(out, key);
    fputc(']', out);
}

static void put_value(FILE *out, int64_t value, const char *text)
{
    if (text)
        put_quoted(out, text);
    else
        fprintf(out, "%" PRId64, value);
}

char *wording_variable(const struct catalog *catalog, uint32_t variable, const char *key)
{
    struct draft draft;

    put_variable(draft_open(&draft), catalog, variable, key);
    return draft_close(&draft);
}

char *wording_read(const struct catalog *catalog, const struct witness_value *value)
{
    struct draft draft;
    FILE *out = draft_open(&draft);

    fputs(value->previous ? "prev(" : "", out);
    put_variable(out, catalog, value->variable, value->key);
    fputs(value->previous ? ")" : "", out);
    return draft_close(&draft);
}

char *wording_value(int64_t value, const char *text)
{
    struct draft draft;

    put_value(draft_open(&draft), value, text);
    return draft_close(&draft);
}

char *wording_assignment(const struct catalog *catalog, const struct assignment *assignment)
{
    struct draft draft;
    FILE *out = draft_open(&draft);

    put_variable(out, catalog, assignment->variable, assignment->key);
    fputs(" = ", out);
    put_value(out, assignment->value, assignment->text);
    return draft_close(&draft);
}
