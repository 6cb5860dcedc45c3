#include "cli/properties.h"

#include "cli/say.h"
#include "trace/text.h"

#include <ctype.h>

enum {
    PROPERTIES_MAX = 1024,
    FILE_BYTES_MAX = 1 << 20
};

static const char blanks[] = " \t\r\n";

/* The quote that is open after the character at `at`, or 0. An apostrophe in a name opens none. */
static char quote_after(const char *text, size_t at, char open)
{
    if (open)
        return text[at] == open ? 0 : open;
    if (text[at] == '"' || (text[at] == '\'' && (!at || !isalnum((unsigned char)text[at - 1]))))
        return text[at];
    return 0;
}

/* The length of the name before a colon, or 0. A predicate has colons only inside parentheses and quotes. */
static size_t name_length(const char *text)
{
    size_t length = strcspn(text, ":([\"\n");

    if (text[length] != ':')
        return 0;
    for (size_t at = 0; at < length; at++)
        if (quote_after(text, at, 0))
            return 0;
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    return length;
}

int properties_add(struct check_settings *settings, const char *text, struct error *error)
{
    struct predicate *predicate;

    text += strspn(text, blanks);

    size_t length = name_length(text);
    const char *body = length ? strchr(text, ':') + 1 : text;

    if (settings->properties.count == PROPERTIES_MAX)
        return error_set(error, E2BIG, "more than %d predicates, which is the limit", PROPERTIES_MAX);
    ARRAY_FOR_EACH (known, settings->properties)
        if (length && known->name && strlen(known->name) == length && !strncmp(known->name, text, length))
            return error_set(error, EINVAL, "two predicates are named '%s'; rename one", known->name);
    if (predicate_parse(body + strspn(body, blanks), &predicate, error))
        return -EINVAL;
    ARRAY_PUSH(settings->properties, (struct property){length ? xstrndup(text, length) : NULL, predicate});
    return 0;
}

static void blank_out_comments(char *text)
{
    char quoted = 0;

    for (char *at = text; *at; at++) {
        if (*at == '#' && !quoted)
            memset(at, ' ', strcspn(at, "\n"));
        else if (*at == '\\' && quoted && at[1])
            at++;
        else if (*at == '\n')
            quoted = 0;
        else
            quoted = quote_after(text, (size_t)(at - text), quoted);
    }
}

/* Whether a line can only be the rest of the predicate before it. */
static bool continues(const char *line)
{
    if (!strncmp(line, "for ", 4))
        return isdigit((unsigned char)line[3 + strspn(line + 3, blanks)]) &&
               line[strcspn(line, ":\n")] != ':';
    return *line == '&' || *line == '|';
}

/* The length of the predicate at the start of the text, without trailing blanks. */
static size_t entry_length(const char *text)
{
    size_t length = 0;
    char quoted = 0;
    int depth = 0;

    for (size_t at = 0; text[at]; at++) {
        if (text[at] == '\n') {
            if (quoted || (depth <= 0 && !strchr("&|:", text[length - 1]) &&
                           !continues(text + at + strspn(text + at, blanks))))
                break;
            at += strspn(text + at, blanks) - 1;
            continue;
        }
        if (text[at] == '\\' && quoted && text[at + 1])
            at++;
        else
            quoted = quote_after(text, at, quoted);
        if (!quoted)
            depth += (text[at] == '(') - (text[at] == ')');
        if (!strchr(blanks, text[at]))
            length = at + 1;
    }
    return length;
}

/* One space for each line break and the blanks around it, so that results quote the predicate on one line. */
static void join_lines(char *text)
{
    char *out = text;

    for (const char *at = text; *at;) {
        size_t run = strspn(at, blanks);
        bool breaks = memchr(at, '\n', run);
        size_t kept = breaks || !run ? 1 : run;

        memmove(out, breaks ? " " : at, kept);
        out += kept;
        at += run ? run : 1;
    }
    *out = '\0';
}

static size_t line_of(const char *text, const char *at)
{
    size_t line = 1;

    for (; text < at; text++)
        line += *text == '\n';
    return line;
}

int properties_add_file(struct check_settings *settings, const char *path, struct error *error)
{
    size_t before = settings->properties.count;
    char *text;
    int status = text_read_file(path, FILE_BYTES_MAX, &text, error);

    if (status < 0)
        return status;
    blank_out_comments(text);
    for (const char *at = text; !status && *(at += strspn(at, blanks));) {
        size_t length = entry_length(at);
        char *entry = xstrndup(at, length);

        if (!text_is_utf8(entry))
            say("warning: %s:%zu: the text is not UTF-8, so its names are misread; save the file as UTF-8",
                path, line_of(text, at));
        join_lines(entry);
        status = properties_add(settings, entry, error);
        if (status)
            error_prefix(error, "%s:%zu: ", path, line_of(text, at));
        free(entry);
        at += length;
    }
    free(text);
    if (!status && settings->properties.count == before)
        return error_set(error, EINVAL,
                         "%s holds no predicate; write one a line, such as: count(leader) >= 2", path);
    return status;
}
