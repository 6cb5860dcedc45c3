#include "predicate/lexer.h"

#include <ctype.h>

static const struct {
    const char *text;
    enum operation op;
} OPERATORS[] = {
    {"||", OP_OR},       {"&&", OP_AND}, {"==", OP_EQUAL},  {"!=", OP_UNEQUAL},  {"<=", OP_AT_MOST},
    {">=", OP_AT_LEAST}, {"<", OP_LESS}, {">", OP_GREATER}, {"+", OP_ADD},       {"-", OP_SUBTRACT},
    {"*", OP_MULTIPLY},  {"!", OP_NOT},  {"/", OP_DIVIDE},  {"%", OP_REMAINDER}, {"&", OP_MASK},
};

/* What word processors, mathematics and other languages put in place of our spellings. */
static const struct {
    const char *text, *meant;
} LOOKALIKES[] = {
    {"≥", ">="},  {"≤", "<="},  {"≠", "!="},  {"∧", "&&"},   {"∨", "||"},
    {"¬", "!"},   {"×", "*"},   {"÷", "/"},   {"−", "-"},    {"–", "-"},
    {"=>", ">="}, {"=<", "<="}, {"<>", "!="}, {"===", "=="}, {"!==", "!="},
};

static const char *const CURLY_QUOTES[] = {"‘", "’", "“", "”", "„", "`"};

static bool starts_with(const char *text, const char *prefix)
{
    return !strncmp(text, prefix, strlen(prefix));
}

static bool in_word(char c)
{
    return isalnum((unsigned char)c) || c == '_';
}

static int read_number(const char *text, struct token *token, struct error *error)
{
    const char *start = text + token->offset;
    bool hex = start[0] == '0' && tolower((unsigned char)start[1]) == 'x';
    char *end;

    while (in_word(start[token->length]))
        token->length++;
    errno = 0;
    token->kind = TOKEN_NUMBER;
    token->magnitude = strtoull(start, &end, hex ? 16 : 10);
    if (end != start + token->length || (*end == '.' && !isdigit((unsigned char)end[1])))
        return syntax_error(
            error, text, token->offset,
            "this is not a number; a name that starts with a digit needs quotes, as in \"7\".v");
    if (*end == '.')
        return syntax_error(error, text, token->offset, "predicates have only whole numbers");
    if (errno || token->magnitude > (uint64_t)INT64_MAX + 1)
        return syntax_error(error, text, token->offset,
                            "this number does not fit in a signed 64-bit integer");
    if (!hex && start[0] == '0' && token->length > 1)
        return syntax_error(error, text, token->offset, "a leading 0 could mean octal; leave it out");
    return 0;
}

/* What "xNN" stands for, or 0. */
static char escaped_byte(const char *at)
{
    if (*at != 'x' || !isxdigit((unsigned char)at[1]) || !isxdigit((unsigned char)at[2]))
        return 0;
    return (char)strtoul((char[]){at[1], at[2], '\0'}, NULL, 16);
}

static int read_quoted(const char *text, struct token *token, struct error *error)
{
    const char *start = text + token->offset, *at = start + 1;
    char quote = *start;

    for (; *at != quote; at++) {
        if (!*at || *at == '\n')
            return syntax_error(error, text, token->offset, "this quote is never closed");
        if (*at != '\\')
            continue;
        at++;
        if (*at != quote && *at != '\\' && !escaped_byte(at))
            return syntax_error(error, text, (size_t)(at - 1 - text),
                                "only \\%c, \\\\ and \\x01 to \\xff are escapes in a %s", quote,
                                quote == '"' ? "name" : "string");
    }
    token->kind = quote == '"' ? TOKEN_QUOTED : TOKEN_STRING;
    token->length = (uint32_t)(at + 1 - start);
    return 0;
}

static int read_symbol(const char *text, struct token *token, struct error *error)
{
    const char *start = text + token->offset;

    for (size_t i = 0; i < COUNT_OF(LOOKALIKES); i++)
        if (starts_with(start, LOOKALIKES[i].text))
            return syntax_error(error, text, token->offset, "there is no operator '%s'; did you mean '%s'?",
                                LOOKALIKES[i].text, LOOKALIKES[i].meant);
    for (size_t i = 0; i < COUNT_OF(CURLY_QUOTES); i++)
        if (starts_with(start, CURLY_QUOTES[i]))
            return syntax_error(
                error, text, token->offset,
                "%s is not a straight quote; write a string as 'leader', and a name as \"web-1\"",
                CURLY_QUOTES[i]);
    for (size_t i = 0; i < COUNT_OF(OPERATORS); i++) {
        if (starts_with(start, OPERATORS[i].text)) {
            token->kind = TOKEN_OPERATOR;
            token->op = OPERATORS[i].op;
            token->length = (uint32_t)strlen(OPERATORS[i].text);
            return 0;
        }
    }
    if (strchr("()[],:.", *start)) {
        token->kind = TOKEN_PUNCTUATION;
        token->length = 1;
        return 0;
    }
    if (strchr("=|", *start))
        return syntax_error(error, text, token->offset, "there is no operator '%c'; did you mean '%c%c'?",
                            *start, *start, *start);
    if (strchr("^~?", *start))
        return syntax_error(error, text, token->offset,
                            "there is no operator '%c'; there are || && ! == != < <= > >= + - * / %% &",
                            *start);
    if (starts_with(start, "\u00a0"))
        return syntax_error(error, text, token->offset, "this is a no-break space; use an ordinary one");
    return syntax_error(error, text, token->offset,
                        "unexpected character; a name that holds it needs double quotes");
}

int lexer_next(const char *text, struct token *token, struct error *error)
{
    size_t after_last = token->offset + token->length;
    const char *at = text + after_last;

    while (isspace((unsigned char)*at) || *at == '#')
        at += *at == '#' ? strcspn(at, "\n") : 1;
    /* The end is put right after the last token, which is where a caret helps. */
    *token = (struct token){.offset = (uint32_t)(*at ? (size_t)(at - text) : after_last)};
    if (!*at)
        return 0;
    if (isdigit((unsigned char)*at))
        return read_number(text, token, error);
    if (*at == '"' || *at == '\'')
        return read_quoted(text, token, error);
    if (!in_word(*at))
        return read_symbol(text, token, error);
    token->kind = TOKEN_WORD;
    while (in_word(at[token->length]))
        token->length++;
    return 0;
}

char *lexer_name(const char *text, const struct token *token)
{
    const char *start = text + token->offset;

    if (token->kind != TOKEN_QUOTED && token->kind != TOKEN_STRING)
        return xstrndup(start, token->length);

    char *name = NEW_ARRAY(char, token->length), *out = name;

    for (const char *at = start + 1; at < start + token->length - 1; at++) {
        if (*at == '\\' && *++at == 'x') {
            *out++ = escaped_byte(at);
            at += 2;
        } else {
            *out++ = *at;
        }
    }
    return name;
}
