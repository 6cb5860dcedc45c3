/* sum     = unary {("+" | "-") number}
 * unary   = "(" type ")" unary | "*" unary | "&" unary | primary {"->" name | "." name | "[" number "]"}
 * primary = number | "true" | "false" | "arg" digits | "retval" | "%" register | name | "(" sum ")" */
#include "target/term.h"

#include "target/value/operand.h"

#include <ctype.h>

#include "fetch.h"

enum {
    NESTING_MAX = 32,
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

bool term_is_name_character(char c)
{
    return isalnum((unsigned char)c) || c == '_';
}

char scanner_peek(struct scanner *scanner)
{
    scanner->at += strspn(scanner->at, " \t");
    return *scanner->at;
}

bool scanner_take(struct scanner *scanner, const char *token)
{
    if (!scanner_peek(scanner) || strncmp(scanner->at, token, strlen(token)))
        return false;
    scanner->at += strlen(token);
    return true;
}

int scanner_expected(struct scanner *scanner, const char *what)
{
    if (!scanner_peek(scanner) || *scanner->at == '@')
        return error_set(scanner->error, EINVAL, "expected %s at the end of the expression", what);
    return error_set(scanner->error, EINVAL, "expected %s at '%.*s'", what, (int)strcspn(scanner->at, "@"),
                     scanner->at);
}

/* A name, with :: in it or in double quotes; NULL if there is none. */
static char *take_name(struct scanner *scanner)
{
    char first = scanner_peek(scanner);
    const char *start = scanner->at;
    const char *quote = first == '"' ? strchr(start + 1, '"') : NULL;

    if (quote && quote > start + 1) {
        scanner->at = quote + 1;
        return xstrndup(start + 1, quote - start - 1);
    }
    if (isdigit((unsigned char)first))
        return NULL;
    while (term_is_name_character(*scanner->at) || !strncmp(scanner->at, "::", 2))
        scanner->at += *scanner->at == ':' ? 2 : 1;
    return scanner->at > start ? xstrndup(start, scanner->at - start) : NULL;
}

static int parse_number(struct scanner *scanner, int64_t *number)
{
    bool negative = scanner_take(scanner, "-");
    char *end;

    if (!isdigit((unsigned char)scanner_peek(scanner)))
        return scanner_expected(scanner, "a number");
    errno = 0;

    uint64_t magnitude = strtoull(scanner->at, &end, tolower((unsigned char)scanner->at[1]) == 'x' ? 16 : 10);

    if (errno || (negative && magnitude > (uint64_t)INT64_MAX + 1))
        return scanner_expected(scanner, "a number that fits in 64 bits");
    scanner->at = end;
    *number = (int64_t)(negative ? -magnitude : magnitude);
    return 0;
}

/* Takes "type)" if that comes next. */
static bool take_cast(struct scanner *scanner, struct term_step *cast)
{
    size_t length = strcspn(scanner->at, "*)");
    struct scanner rest = {.at = scanner->at + length};

    *cast = (struct term_step){.kind = TERM_CAST};
    while (cast->pointers < FETCH_LOADS_MAX && scanner_take(&rest, "*"))
        cast->pointers++;
    if (!scanner_take(&rest, ")") || memchr(scanner->at, '|', length))
        return false;
    while (length && scanner->at[length - 1] == ' ')
        length--;

    char *key = xasprintf("|%.*s|", (int)length, scanner->at);

    for (size_t i = 0; i < COUNT_OF(integer_types); i++) {
        if (strstr(integer_types[i].names, key)) {
            cast->size = integer_types[i].size;
            cast->is_signed = integer_types[i].is_signed;
        }
    }
    cast->is_bool = !strcmp(key, "|bool|");
    free(key);
    if (!cast->size && cast->pointers) {
        struct scanner words = {.at = scanner->at};

        scanner_take(&words, "struct ");
        cast->name = take_name(&words);
        if (scanner_peek(&words) != '*') {
            free(cast->name);
            return false;
        }
    }
    if (!cast->size && !cast->name)
        return false;
    scanner->at = rest.at;
    return true;
}

static int parse_word(struct scanner *scanner, struct term *term)
{
    bool quoted = scanner_peek(scanner) == '"';
    const char *name = term->name = take_name(scanner);

    if (!name)
        return scanner_expected(scanner, "a number, an argument or a name");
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
            return error_set(scanner->error, EINVAL, "arguments go from arg0 to arg99");
        term->root = ROOT_ARGUMENT;
        term->number = strtol(name + 3, NULL, 10);
    }
    return 0;
}

static int parse_primary(struct scanner *scanner, struct term *term)
{
    if (scanner_peek(scanner) == '-' || isdigit((unsigned char)scanner_peek(scanner)))
        return parse_number(scanner, &term->number);
    if (!scanner_take(scanner, "%"))
        return parse_word(scanner, term);

    struct fetch_operand parsed;

    term->name = take_name(scanner);
    if (!term->name || !operand_parse_register(term->name, strlen(term->name), &parsed) || parsed.bits != 64)
        return error_set(scanner->error, EINVAL, "name a whole register, and cast it, as in (i32)%%rdi");
    term->root = ROOT_REGISTER;
    term->number = parsed.base;
    return 0;
}

static int parse_suffixes(struct scanner *scanner, struct term *term)
{
    for (;;) {
        struct term_step step = {.kind = TERM_FIELD};
        bool arrow = scanner_take(scanner, "->");

        if (arrow)
            ARRAY_PUSH(term->steps, (struct term_step){.kind = TERM_DEREFERENCE});
        if (arrow || scanner_take(scanner, ".")) {
            step.name = take_name(scanner);
            if (!step.name)
                return scanner_expected(scanner, "a field");
        } else if (scanner_take(scanner, "[")) {
            step.kind = TERM_INDEX;
            if (parse_number(scanner, &step.number))
                return -EINVAL;
            if (!scanner_take(scanner, "]"))
                return scanner_expected(scanner, "']'");
        } else {
            return 0;
        }
        ARRAY_PUSH(term->steps, step);
    }
}

static int parse_sum(struct scanner *scanner, struct term *term);

static int parse_unary(struct scanner *scanner, struct term *term)
{
    struct term_step step = {.kind = scanner_peek(scanner) == '&' ? TERM_ADDRESS : TERM_DEREFERENCE};
    bool opened = scanner_take(scanner, "(");
    int status;

    if (++scanner->depth > NESTING_MAX)
        return error_set(scanner->error, EINVAL, "the expression is nested more than %d deep", NESTING_MAX);
    if (opened ? scanner_peek(scanner) && take_cast(scanner, &step)
               : scanner_take(scanner, "*") || scanner_take(scanner, "&")) {
        status = parse_unary(scanner, term);
        ARRAY_PUSH(term->steps, step);
        return status;
    }
    status = opened ? parse_sum(scanner, term) : parse_primary(scanner, term);
    if (!status && opened && !scanner_take(scanner, ")"))
        return scanner_expected(scanner, "')'");
    if (!status && opened && term_is_name_character(scanner_peek(scanner)))
        return error_set(scanner->error, EINVAL, "a cast takes i8, i16, i32, i64, u8, u16, u32, u64 or bool");
    return status ? status : parse_suffixes(scanner, term);
}

static int parse_sum(struct scanner *scanner, struct term *term)
{
    int status = parse_unary(scanner, term);

    while (!status && (scanner_peek(scanner) == '-' || scanner_take(scanner, "+"))) {
        struct term_step step = {.kind = TERM_OFFSET};

        status = parse_number(scanner, &step.number);
        ARRAY_PUSH(term->steps, step);
    }
    return status;
}

int term_parse(struct scanner *scanner, struct term *term)
{
    scanner->depth = 0;
    return parse_sum(scanner, term);
}

void term_free(struct term *term)
{
    ARRAY_FOR_EACH (step, term->steps)
        free(step->name);
    ARRAY_FREE(term->steps);
    free(term->name);
}
