/* spec        = name ["[" datum "]"] "=" datum "@" where [" if " condition]
 * datum       = "'" text "'" | "str(" term ["," term] ")" | test
 * test        = term [comparison term]
 * condition   = conjunction {"||" conjunction}
 * conjunction = factor {"&&" factor}
 * factor      = test | "!" term | "(" condition ")" */
#include "target/spec.h"

#include <ctype.h>

enum {
    SPEC_LENGTH_MAX = 4096,
    VARIABLE_LENGTH_MAX = 128,
    GROUPS_MAX = 8,
};

bool spec_is_variable_name(const char *name)
{
    size_t length = 0;

    while (term_is_name_character(name[length]))
        length++;
    return length && length <= VARIABLE_LENGTH_MAX && !name[length] && !isdigit((unsigned char)*name);
}

static void datum_free(struct spec_datum *datum)
{
    term_free(&datum->left);
    term_free(&datum->right);
    free(datum->literal);
    *datum = (struct spec_datum){0};
}

static enum fetch_comparison take_comparison(struct scanner *scanner)
{
    static const struct {
        const char *token;
        enum fetch_comparison comparison;
    } comparisons[] = {{"==", FETCH_EQ}, {"!=", FETCH_NE}, {"<=", FETCH_LE},
                       {">=", FETCH_GE}, {"<", FETCH_LT},  {">", FETCH_GT}};

    for (size_t i = 0; i < COUNT_OF(comparisons); i++)
        if (scanner_take(scanner, comparisons[i].token))
            return comparisons[i].comparison;
    return FETCH_LEFT_ONLY;
}

static bool take_str(struct scanner *scanner)
{
    struct scanner ahead = *scanner;

    if (!scanner_take(&ahead, "str") || !scanner_take(&ahead, "("))
        return false;
    *scanner = ahead;
    return true;
}

static int refuse_comparison(struct scanner *scanner)
{
    return error_set(scanner->error, EINVAL,
                     "a probe cannot compare strings; record the string, and compare it in the predicate");
}

static int parse_side(struct scanner *scanner, struct term *term)
{
    return scanner_peek(scanner) == '\'' || take_str(scanner) ? refuse_comparison(scanner)
                                                              : term_parse(scanner, term);
}

static int parse_test(struct scanner *scanner, struct spec_datum *test)
{
    int status = parse_side(scanner, &test->left);

    test->kind = DATUM_NUMBER;
    if (!status && (test->comparison = take_comparison(scanner)))
        status = parse_side(scanner, &test->right);
    return status;
}

static int parse_literal(struct scanner *scanner, struct spec_datum *datum)
{
    size_t length = strcspn(scanner->at, "'");

    if (!scanner->at[length])
        return error_set(scanner->error, EINVAL, "a string lacks its closing quote");
    if (length > FETCH_TEXT_BYTES_MAX)
        return error_set(scanner->error, EINVAL, "a string is at most %d bytes", FETCH_TEXT_BYTES_MAX);
    datum->kind = DATUM_LITERAL;
    datum->literal = xstrndup(scanner->at, length);
    scanner->at += length + 1;
    return 0;
}

static int parse_text(struct scanner *scanner, struct spec_datum *datum)
{
    int status = term_parse(scanner, &datum->left);

    datum->kind = DATUM_TEXT;
    if (!status && (datum->has_length = scanner_take(scanner, ",")))
        status = term_parse(scanner, &datum->right);
    if (status)
        return status;
    if (datum->right.root == ROOT_NUMBER && (uint64_t)datum->right.number > FETCH_TEXT_BYTES_MAX)
        return error_set(scanner->error, EINVAL, "str() reads from 0 to %d bytes", FETCH_TEXT_BYTES_MAX);
    return scanner_take(scanner, ")") ? 0 : scanner_expected(scanner, "')'");
}

static int parse_datum(struct scanner *scanner, struct spec_datum *datum)
{
    int status = scanner_take(scanner, "'") ? parse_literal(scanner, datum)
                 : take_str(scanner)        ? parse_text(scanner, datum)
                                            : parse_test(scanner, datum);

    return !status && datum->kind != DATUM_NUMBER && take_comparison(scanner) ? refuse_comparison(scanner)
                                                                              : status;
}

/* The sets of tests of which one must be all true, as in struct fetch_condition. */
struct alternatives {
    struct fetch_condition condition;
    size_t count;
};

static int add_alternative(struct alternatives *alternatives, uint16_t tests, struct error *error)
{
    if (alternatives->count == FETCH_TERMS_MAX)
        return error_set(error, E2BIG, "multiplied out, a condition has at most %d alternatives",
                         FETCH_TERMS_MAX);
    alternatives->condition.terms[alternatives->count++] = tests;
    return 0;
}

static int parse_condition(struct scanner *scanner, struct spec *spec, unsigned depth,
                           struct alternatives *any);

/* A parenthesis can also begin a cast or a sum, so that is tried first. */
static int parse_factor(struct scanner *scanner, struct spec *spec, unsigned depth, struct alternatives *any)
{
    if (spec->test_count == COUNT_OF(spec->tests))
        return error_set(scanner->error, E2BIG, "a condition has at most %zu comparisons",
                         COUNT_OF(spec->tests));

    struct spec_datum *test = &spec->tests[spec->test_count];
    struct scanner start = *scanner;
    bool negated = scanner_take(scanner, "!");
    int status = negated ? parse_side(scanner, &test->left) : parse_test(scanner, test);

    if (negated) {
        test->kind = DATUM_NUMBER;
        test->comparison = FETCH_EQ;
    }
    if (!status)
        return add_alternative(any, 1U << spec->test_count++, scanner->error);
    datum_free(test);
    *scanner = start;
    if (depth == GROUPS_MAX || !scanner_take(scanner, "("))
        return status;
    status = parse_condition(scanner, spec, depth + 1, any);
    return status || scanner_take(scanner, ")") ? status : scanner_expected(scanner, "')'");
}

static int parse_conjunction(struct scanner *scanner, struct spec *spec, unsigned depth,
                             struct alternatives *all)
{
    int status = parse_factor(scanner, spec, depth, all);

    while (!status && scanner_take(scanner, "&&")) {
        struct alternatives left = *all, right = {0};

        *all = (struct alternatives){0};
        status = parse_factor(scanner, spec, depth, &right);
        for (size_t i = 0; !status && i < left.count * right.count; i++)
            status = add_alternative(
                all, left.condition.terms[i % left.count] | right.condition.terms[i / left.count],
                scanner->error);
    }
    return status;
}

static int parse_condition(struct scanner *scanner, struct spec *spec, unsigned depth,
                           struct alternatives *any)
{
    int status;

    do {
        struct alternatives all = {0};

        status = parse_conjunction(scanner, spec, depth, &all);
        for (size_t i = 0; !status && i < all.count; i++)
            status = add_alternative(any, all.condition.terms[i], scanner->error);
    } while (!status && scanner_take(scanner, "||"));
    return status;
}

/* Parses the condition after a place, if it has one, and cuts it off. */
static int cut_condition(char *where, struct spec *spec, struct error *error)
{
    char *word = where;

    while ((word = strstr(word, " if")) && term_is_name_character(word[3]))
        word++;
    if (!word)
        return 0;

    struct scanner scanner = {word + 3, .error = error};
    struct alternatives any = {0};
    int status = parse_condition(&scanner, spec, 0, &any);

    if (!status && scanner_peek(&scanner))
        status = scanner_expected(&scanner, "'&&', '||' or the end of the condition");
    spec->condition = any.condition;
    while (word > where && word[-1] == ' ')
        word--;
    *word = '\0';
    return status;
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

/* All that comes before the place. */
static int parse_assignment(struct scanner *scanner, const char *form, struct spec *spec)
{
    const char *text = scanner->at;
    size_t length = strcspn(text, "=[");

    *spec = (struct spec){.text = xstrdup(text)};
    if (strlen(text) > SPEC_LENGTH_MAX)
        return error_set(scanner->error, EINVAL, "it is longer than %d bytes", SPEC_LENGTH_MAX);
    if (!strchr(text, '='))
        return error_set(scanner->error, EINVAL, "the form is %s", form);
    scanner->at += length;
    while (length && text[length - 1] == ' ')
        length--;
    spec->variable = xstrndup(text, length);
    if (!spec_is_variable_name(spec->variable))
        return error_set(
            scanner->error, EINVAL,
            "a variable's name is up to %d letters, digits and underscores, and no digit comes first",
            VARIABLE_LENGTH_MAX);
    if (scanner_take(scanner, "[")) {
        if (parse_datum(scanner, &spec->key))
            return -EINVAL;
        if (!scanner_take(scanner, "]"))
            return scanner_expected(scanner, "']'");
    }
    return scanner_take(scanner, "=") ? parse_datum(scanner, &spec->value) : scanner_expected(scanner, "'='");
}

size_t spec_terms(const struct spec *spec, const struct term *terms[SPEC_TERMS_MAX])
{
    size_t count = 0;

    for (size_t i = 0; i < 2 + spec->test_count; i++) {
        const struct spec_datum *datum = !i ? &spec->key : i == 1 ? &spec->value : &spec->tests[i - 2];

        terms[count++] = &datum->left;
        terms[count++] = &datum->right;
    }
    return count;
}

static bool uses_root(const struct spec *spec, enum term_root root)
{
    const struct term *terms[SPEC_TERMS_MAX];

    for (size_t i = spec_terms(spec, terms); i--;)
        if (terms[i]->root == root)
            return true;
    return false;
}

int spec_parse_var(const char *text, struct spec *spec, struct error *error)
{
    static const char form[] = "VAR=EXPR@WHERE, as in leader=arg0@set_leader";
    struct scanner scanner = {text, .error = error};
    int status = parse_assignment(&scanner, form, spec);

    if (!strchr(text, '@'))
        return error_set(error, EINVAL, "the form is %s", form);
    if (status)
        return status;
    if (!scanner_take(&scanner, "@"))
        return scanner_take(&scanner, "if ")
                   ? error_set(error, EINVAL,
                               "the condition comes last, as in leader=1@set_role if arg0 == 2")
                   : scanner_expected(&scanner, "the end of the expression");
    scanner_peek(&scanner);

    char *where = xstrdup(scanner.at);

    status = cut_condition(where, spec, error);
    if (!status)
        status = parse_where(where, spec, error);
    if (!status && !spec->at_return && uses_root(spec, ROOT_RETVAL))
        status = error_set(error, EINVAL, "retval is known only at FUNCTION:return");
    free(where);
    return status;
}

int spec_parse_watch(const char *text, struct spec *spec, struct error *error)
{
    struct scanner scanner = {text, .error = error};
    const struct spec_datum *value = &spec->value;
    int status = parse_assignment(&scanner, "VAR=SYMBOL, as in leader=is_leader", spec);

    if (status)
        return status;
    if (spec->key.kind || value->kind != DATUM_NUMBER || scanner_take(&scanner, "if "))
        return error_set(error, EINVAL,
                         "a watchpoint records one number; keys, strings and conditions need --var");
    if (scanner_peek(&scanner))
        return scanner_expected(&scanner, "the end of the expression");
    if (value->left.root != ROOT_NAME || (value->right.root != ROOT_NAME && value->right.root != ROOT_NUMBER))
        return error_set(error, EINVAL, "only a global can be watched");
    return 0;
}

void spec_free(struct spec *spec)
{
    datum_free(&spec->key);
    datum_free(&spec->value);
    for (size_t i = 0; i < spec->test_count; i++)
        datum_free(&spec->tests[i]);
    free(spec->text);
    free(spec->variable);
    free(spec->library);
    free(spec->provider);
    free(spec->function);
    *spec = (struct spec){0};
}
