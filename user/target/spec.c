/* expr    = sum [comparison sum]
 * sum     = unary {("+" | "-") number}
 * unary   = "(" type ")" unary | "*" unary | "&" unary | primary {"->" name | "." name | "[" number "]"}
 * primary = number | "true" | "false" | "arg" digits | "retval" | "%" register | name | "(" sum ")" */
#include "target/spec.h"

#include "target/value/operand.h"

#include <ctype.h>

enum {
    SPEC_LENGTH_MAX = 4096,
    NESTING_MAX = 32,
    VARIABLE_LENGTH_MAX = 128,
};

struct parser {
    const char *at;
    unsigned depth;
    struct error *error;
};

static const struct {
    const char *names; /* each between bars */
    uint8_t size;
    bool is_signed;
} integer_types[] = {
    {"|u8|uint8|uint8_t|unsigned char|bool|", 1, false},
    {"|i8|s8|int8|int8_t|char|signed char|", 1, true},
    {"|u16|uint16|uint16_t|unsigned short|", 2, false},
    {"|i16|s16|int16|int16_t|short|", 2, true},
    {"|u32|uint32|uint32_t|unsigned|unsigned int|", 4, false},
    {"|i32|s32|int32|int32_t|int|", 4, true},
    {"|u64|uint64|uint64_t|unsigned long|unsigned long long|size_t|", 8, false},
    {"|i64|s64|int64|int64_t|long|long long|", 8, true},
};

static bool is_name_character(char c)
{
    return isalnum((unsigned char)c) || c == '_';
}

bool spec_is_variable_name(const char *name)
{
    size_t length = 0;

    while (is_name_character(name[length]))
        length++;
    return length && length <= VARIABLE_LENGTH_MAX && !name[length] && !isdigit((unsigned char)*name);
}

static char peek(struct parser *parser)
{
    parser->at += strspn(parser->at, " \t");
    return *parser->at;
}

static bool take(struct parser *parser, const char *token)
{
    if (!peek(parser) || strncmp(parser->at, token, strlen(token)))
        return false;
    parser->at += strlen(token);
    return true;
}

static int expected(struct parser *parser, const char *what)
{
    if (!peek(parser))
        return error_set(parser->error, EINVAL, "expected %s at the end of the expression", what);
    return error_set(parser->error, EINVAL, "expected %s at '%s'", what, parser->at);
}

/* A name, with :: in it or in double quotes; NULL if there is none. */
static char *take_name(struct parser *parser)
{
    char first = peek(parser);
    const char *start = parser->at;
    const char *quote = first == '"' ? strchr(start + 1, '"') : NULL;

    if (quote && quote > start + 1) {
        parser->at = quote + 1;
        return xstrndup(start + 1, quote - start - 1);
    }
    if (isdigit((unsigned char)first))
        return NULL;
    while (is_name_character(*parser->at) || !strncmp(parser->at, "::", 2))
        parser->at += *parser->at == ':' ? 2 : 1;
    return parser->at > start ? xstrndup(start, parser->at - start) : NULL;
}

static int parse_number(struct parser *parser, int64_t *number)
{
    bool negative = take(parser, "-");
    char *end;

    if (!isdigit((unsigned char)peek(parser)))
        return expected(parser, "a number");
    errno = 0;

    uint64_t magnitude = strtoull(parser->at, &end, tolower((unsigned char)parser->at[1]) == 'x' ? 16 : 10);

    if (errno || (negative && magnitude > (uint64_t)INT64_MAX + 1))
        return expected(parser, "a number that fits in 64 bits");
    parser->at = end;
    *number = (int64_t)(negative ? -magnitude : magnitude);
    return 0;
}

/* Takes "type)" if that comes next. */
static bool take_cast(struct parser *parser, struct term_step *cast)
{
    size_t length = strcspn(parser->at, "*)");
    struct parser rest = {.at = parser->at + length};

    *cast = (struct term_step){.kind = TERM_CAST};
    while (cast->pointers < FETCH_LOADS_MAX && take(&rest, "*"))
        cast->pointers++;
    if (!take(&rest, ")") || memchr(parser->at, '|', length))
        return false;
    while (length && parser->at[length - 1] == ' ')
        length--;

    char *key = xasprintf("|%.*s|", (int)length, parser->at);

    for (size_t i = 0; i < COUNT_OF(integer_types); i++) {
        if (strstr(integer_types[i].names, key)) {
            cast->size = integer_types[i].size;
            cast->is_signed = integer_types[i].is_signed;
        }
    }
    cast->is_bool = !strcmp(key, "|bool|");
    free(key);
    if (!cast->size && cast->pointers) {
        struct parser words = {.at = parser->at};

        take(&words, "struct ");
        cast->name = take_name(&words);
        if (peek(&words) != '*') {
            free(cast->name);
            return false;
        }
    }
    if (!cast->size && !cast->name)
        return false;
    parser->at = rest.at;
    return true;
}

static int parse_word(struct parser *parser, struct term *term)
{
    bool quoted = peek(parser) == '"';
    const char *name = term->name = take_name(parser);

    if (!name)
        return expected(parser, "a number, an argument or a name");
    term->root = ROOT_NAME;
    if (quoted)
        return 0;
    if (!strcmp(name, "true") || !strcmp(name, "false")) {
        term->root = ROOT_NUMBER;
        term->number = *name == 't';
    } else if (!strcmp(name, "retval")) {
        term->root = ROOT_RETVAL;
    } else if (!strncmp(name, "arg", 3) && name[3] && !name[3 + strspn(name + 3, "0123456789")]) {
        if (strlen(name) > 5)
            return error_set(parser->error, EINVAL, "arguments go from arg0 to arg99");
        term->root = ROOT_ARGUMENT;
        term->number = strtol(name + 3, NULL, 10);
    }
    return 0;
}

static int parse_primary(struct parser *parser, struct term *term)
{
    if (peek(parser) == '-' || isdigit((unsigned char)peek(parser)))
        return parse_number(parser, &term->number);
    if (!take(parser, "%"))
        return parse_word(parser, term);

    struct fetch_operand parsed;

    term->name = take_name(parser);
    if (!term->name || !operand_parse_register(term->name, strlen(term->name), &parsed) || parsed.bits != 64)
        return error_set(parser->error, EINVAL, "name a whole register, and cast it, as in (i32)%%rdi");
    term->root = ROOT_REGISTER;
    term->number = parsed.base;
    return 0;
}

static int parse_suffixes(struct parser *parser, struct term *term)
{
    for (;;) {
        struct term_step step = {.kind = TERM_FIELD};
        bool arrow = take(parser, "->");

        if (arrow)
            ARRAY_PUSH(term->steps, (struct term_step){.kind = TERM_DEREFERENCE});
        if (arrow || take(parser, ".")) {
            step.name = take_name(parser);
            if (!step.name)
                return expected(parser, "a field");
        } else if (take(parser, "[")) {
            step.kind = TERM_INDEX;
            if (parse_number(parser, &step.number))
                return -EINVAL;
            if (!take(parser, "]"))
                return expected(parser, "']'");
        } else {
            return 0;
        }
        ARRAY_PUSH(term->steps, step);
    }
}

static int parse_sum(struct parser *parser, struct term *term);

static int parse_unary(struct parser *parser, struct term *term)
{
    struct term_step step = {.kind = peek(parser) == '&' ? TERM_ADDRESS : TERM_DEREFERENCE};
    bool opened = take(parser, "(");
    int status;

    if (++parser->depth > NESTING_MAX)
        return error_set(parser->error, EINVAL, "the expression is nested more than %d deep", NESTING_MAX);
    if (opened ? peek(parser) && take_cast(parser, &step) : take(parser, "*") || take(parser, "&")) {
        status = parse_unary(parser, term);
        ARRAY_PUSH(term->steps, step);
        return status;
    }
    status = opened ? parse_sum(parser, term) : parse_primary(parser, term);
    if (!status && opened && !take(parser, ")"))
        return expected(parser, "')'");
    if (!status && opened && is_name_character(peek(parser)))
        return error_set(parser->error, EINVAL, "a cast takes i8, i16, i32, i64, u8, u16, u32, u64 or bool");
    return status ? status : parse_suffixes(parser, term);
}

static int parse_sum(struct parser *parser, struct term *term)
{
    int status = parse_unary(parser, term);

    while (!status && (peek(parser) == '-' || take(parser, "+"))) {
        struct term_step step = {.kind = TERM_OFFSET};

        status = parse_number(parser, &step.number);
        ARRAY_PUSH(term->steps, step);
    }
    return status;
}

static int parse_expression(const char *text, struct spec *spec, struct error *error)
{
    static const struct {
        const char *token;
        enum fetch_comparison comparison;
    } comparisons[] = {{"==", FETCH_EQ}, {"!=", FETCH_NE}, {"<=", FETCH_LE},
                       {">=", FETCH_GE}, {"<", FETCH_LT},  {">", FETCH_GT}};
    struct parser parser = {.at = text, .error = error};
    int status = parse_sum(&parser, &spec->left);

    for (size_t i = 0; !status && !spec->comparison && i < COUNT_OF(comparisons); i++) {
        if (take(&parser, comparisons[i].token)) {
            spec->comparison = comparisons[i].comparison;
            parser.depth = 0;
            status = parse_sum(&parser, &spec->right);
        }
    }
    return !status && peek(&parser) ? expected(&parser, "the end of the expression") : status;
}

static bool cut_suffix(char *text, const char *suffix)
{
    size_t length = strlen(text), suffix_length = strlen(suffix);

    if (length < suffix_length || strcmp(text + length - suffix_length, suffix) ||
        (length > suffix_length && text[length - suffix_length - 1] == ':'))
        return false;
    text[length - suffix_length] = '\0';
    return true;
}

/* The first colon that is not part of a C++ or Rust name, as in "a::b[abi:cxx11]". */
static char *find_separator(char *text)
{
    for (char *at = text; *at && *at != '['; at++) {
        if (at[0] == ':' && at[1] != ':')
            return at;
        at += *at == ':';
    }
    return NULL;
}

static int parse_where(char *text, struct spec *spec, struct error *error)
{
    bool usdt = !strncmp(text, "usdt:", 5);

    if (usdt) {
        text += 5;
    } else {
        spec->at_return = cut_suffix(text, ":return");
        spec->standalone = cut_suffix(text, ":standalone");
        spec->at_return = spec->at_return || cut_suffix(text, ":return");
    }

    char *separator = find_separator(text);

    if (separator) {
        *(usdt ? &spec->provider : &spec->library) = xstrndup(text, separator - text);
        spec->function = xstrdup(separator + 1);
    } else {
        spec->function = xstrdup(text);
    }
    if (!*spec->function || separator == text || (usdt && !separator) || find_separator(spec->function))
        return error_set(error, EINVAL,
                         "after the @ comes [LIBRARY:]FUNCTION[:return] or usdt:PROVIDER:NAME");
    return 0;
}

/* Returns what follows "VAR=", or NULL. */
static const char *parse_variable(const char *text, const char *form, struct spec *spec, struct error *error)
{
    const char *equals = strchr(text, '=');

    *spec = (struct spec){.text = xstrdup(text)};
    if (strlen(text) > SPEC_LENGTH_MAX) {
        error_format(error, "it is longer than %d bytes", SPEC_LENGTH_MAX);
        return NULL;
    }
    if (!equals) {
        error_format(error, "the form is %s", form);
        return NULL;
    }

    size_t length = equals - text;

    while (length && text[length - 1] == ' ')
        length--;
    spec->variable = xstrndup(text, length);
    if (spec_is_variable_name(spec->variable))
        return equals + 1;
    error_format(error,
                 "a variable's name is up to %d letters, digits and underscores, and no digit comes first",
                 VARIABLE_LENGTH_MAX);
    return NULL;
}

static bool uses_root(const struct spec *spec, enum term_root root)
{
    return spec->left.root == root || spec->right.root == root;
}

int spec_parse_var(const char *text, struct spec *spec, struct error *error)
{
    static const char form[] = "VAR=EXPR@WHERE, as in leader=arg0@set_leader";
    const char *rest = parse_variable(text, form, spec, error);

    if (!rest)
        return -EINVAL;

    const char *at = strchr(rest, '@');

    if (!at)
        return error_set(error, EINVAL, "the form is %s", form);

    char *expression = xstrndup(rest, at - rest), *where = xstrdup(at + 1 + strspn(at + 1, " "));
    int status = parse_expression(expression, spec, error);

    if (!status)
        status = parse_where(where, spec, error);
    if (!status && !spec->at_return && uses_root(spec, ROOT_RETVAL))
        status = error_set(error, EINVAL, "retval is known only at FUNCTION:return");
    free(expression);
    free(where);
    return status;
}

int spec_parse_watch(const char *text, struct spec *spec, struct error *error)
{
    const char *rest = parse_variable(text, "VAR=SYMBOL, as in leader=is_leader", spec, error);
    int status = rest ? parse_expression(rest, spec, error) : -EINVAL;

    if (!status &&
        (spec->left.root != ROOT_NAME || (spec->right.root != ROOT_NAME && spec->right.root != ROOT_NUMBER)))
        return error_set(error, EINVAL, "only a global can be watched");
    return status;
}

static void term_free(struct term *term)
{
    ARRAY_FOR_EACH (step, term->steps)
        free(step->name);
    ARRAY_FREE(term->steps);
    free(term->name);
}

void spec_free(struct spec *spec)
{
    term_free(&spec->left);
    term_free(&spec->right);
    free(spec->text);
    free(spec->variable);
    free(spec->library);
    free(spec->provider);
    free(spec->function);
    *spec = (struct spec){0};
}
