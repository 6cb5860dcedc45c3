#include "trace/lookalikes.h"

#include <stdio.h>
#include <utf8proc.h>

enum {
    SHOWN_CHARACTERS = 80
};

static const char spaces[] = " \t\n\v\f\r";

/* A trace can have millions of ids, and these need no tables. */
static bool is_ascii(const char *name)
{
    while (*name && !(*name & 0x80))
        name++;
    return !*name;
}

bool lookalike_is_folded(const char *name, size_t length)
{
    bool folded = true;

    for (const signed char *at = (const signed char *)name; length--; at++)
        folded &= *at > ' ' && (*at < 'A' || *at > 'Z');
    return folded;
}

char *lookalike_fold(const char *name)
{
    char *normal = is_ascii(name) ? NULL : (char *)utf8proc_NFKC_Casefold((const utf8proc_uint8_t *)name);
    const char *first = normal ? normal : name; /* a recorder's names need not be UTF-8 */

    first += strspn(first, spaces);

    size_t length = strlen(first);

    while (length && strchr(spaces, first[length - 1]))
        length--;

    char *folded = xstrndup(first, length);

    for (char *at = folded; *at; at++)
        *at = *at >= 'A' && *at <= 'Z' ? (char)(*at - 'A' + 'a') : *at;
    free(normal);
    return folded;
}

/* All but plain ASCII is escaped, or the two might look the same. */
static void put_name(FILE *out, const char *name)
{
    const utf8proc_uint8_t *at = (const utf8proc_uint8_t *)name;

    fputc('"', out);
    for (int shown = 0; *at && shown < SHOWN_CHARACTERS; shown++) {
        utf8proc_int32_t code;
        utf8proc_ssize_t size = utf8proc_iterate(at, -1, &code);

        if (size < 1)
            fprintf(out, "\\x%02x", *at);
        else if (code < ' ' || code > '~')
            fprintf(out, code > 0xffff ? "\\U%08x" : "\\u%04x", (unsigned)code);
        else
            fputc(code, out);
        at += size < 1 ? 1 : size;
    }
    fputs(*at ? "...\"" : "\"", out);
}

void lookalikes_add(struct lookalikes *found, const char *plural, const char *a, const char *b)
{
    char *text = NULL;
    size_t size;

    if (found->count++ >= LOOKALIKE_WARNINGS_MAX)
        return;

    FILE *out = open_memstream(&text, &size);

    if (!out)
        alloc_failed();
    put_name(out, a);
    fputs(" and ", out);
    put_name(out, b);
    fprintf(out, " are taken for two %s, but differ only in case, outer spaces or Unicode form", plural);
    fclose(out);
    ARRAY_PUSH(found->warnings, text);
}

void lookalikes_add_all(struct lookalikes *found, const struct lookalikes *more)
{
    ARRAY_FOR_EACH (warning, more->warnings)
        if (found->warnings.count < LOOKALIKE_WARNINGS_MAX)
            ARRAY_PUSH(found->warnings, xstrdup(*warning));
    found->count += more->count;
}

void lookalikes_search(struct lookalikes *found, const char *plural, const struct names *names)
{
    ARRAY(const char *) firsts = {0}; /* by folded name */
    struct names folds = {0};

    ARRAY_FOR_EACH (name, names->texts) {
        char *folded = lookalike_fold(*name);
        uint32_t number = names_add(&folds, folded, strlen(folded));

        if (number < firsts.count)
            lookalikes_add(found, plural, firsts.items[number], *name);
        else
            ARRAY_PUSH(firsts, *name);
        free(folded);
    }
    ARRAY_FREE(firsts);
    names_free(&folds);
}

void lookalikes_search_catalog(struct lookalikes *found, const struct catalog *catalog)
{
    struct names processes = {0}, hosts = {0};

    ARRAY_FOR_EACH (process, catalog->processes)
        names_add(&processes, process->given_name, strlen(process->given_name));
    ARRAY_FOR_EACH (recorder, catalog->recorders)
        names_add(&hosts, recorder->host, strlen(recorder->host));
    lookalikes_search(found, "processes", &processes);
    lookalikes_search(found, "variables", &catalog->variables);
    lookalikes_search(found, "hosts", &hosts);
    names_free(&processes);
    names_free(&hosts);
}

void lookalikes_free(struct lookalikes *found)
{
    ARRAY_FOR_EACH (warning, found->warnings)
        free(*warning);
    ARRAY_FREE(found->warnings);
    found->count = 0;
}
