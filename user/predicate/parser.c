/* Precedence climbing. */
#include "base/nanos.h"
#include "base/nearest.h"
#include "predicate/certain.h"
#include "predicate/evaluate.h"
#include "predicate/parsing.h"
#include "predicate/typing.h"
#include "trace/lines/scalars.h"

#include <ctype.h>
#include <strings.h>

static const struct {
    const char *name;
    enum operation op;
} FUNCTIONS[] = {
    {"all", OP_ALL}, {"any", OP_ANY}, {"count", OP_COUNT},   {"sum", OP_SUM},
    {"min", OP_MIN}, {"max", OP_MAX}, {"exists", OP_EXISTS},
};

static const int PRECEDENCE[OP_EXISTS + 1] = {
    [OP_OR] = 1,       [OP_AND] = 2,      [OP_MASK] = 3,    [OP_EQUAL] = 4,     [OP_UNEQUAL] = 4,
    [OP_LESS] = 5,     [OP_AT_MOST] = 5,  [OP_GREATER] = 5, [OP_AT_LEAST] = 5,  [OP_ADD] = 6,
    [OP_SUBTRACT] = 6, [OP_MULTIPLY] = 7, [OP_DIVIDE] = 7,  [OP_REMAINDER] = 7,
};

static const struct expression *parse_binary(struct parser *parser, int least_precedence);

const struct expression *parser_add(struct parser *parser, struct expression expression)
{
    struct predicate *predicate = parser->predicate;

    /* abs() uses its operand twice, so a tree can be larger than the list. */
    if (predicate->expressions.count >= PREDICATE_TERMS_MAX ||
        (expression.left && expression.left->size > PREDICATE_TERMS_MAX)) {
        complain(parser, expression.offset,
                 "more than %d names, numbers and operators, which is the limit; all() and sum() are shorter",
                 PREDICATE_TERMS_MAX);
        return NULL;
    }
    return predicate_add(predicate, expression);
}

static const struct expression *add_constant(struct parser *parser, int64_t value, uint32_t offset)
{
    return parser_add(parser,
                      (struct expression){OP_CONSTANT, ROLE_NONE, .constant = value, .offset = offset});
}

static const struct expression *add_operator(struct parser *parser, enum operation op,
                                             const struct expression *left, const struct expression *right,
                                             uint32_t offset)
{
    return left && right
               ? parser_add(parser, (struct expression){op, .left = left, .right = right, .offset = offset})
               : NULL;
}

/* For a token that stands where an operator or `wanted` should. */
static void complain_of_operator(struct parser *parser, const char *wanted)
{
    static const char *const WORDS[][2] = {{"and", "&&"}, {"or", "||"}, {"is", "=="}};
    const struct token *token = &parser->token;

    for (size_t i = 0; i < COUNT_OF(WORDS); i++) {
        if (token->length == strlen(WORDS[i][0]) &&
            !strncasecmp(parser->text + token->offset, WORDS[i][0], token->length)) {
            complain(parser, token->offset, "there is no operator '%s'; did you mean '%s'?", WORDS[i][0],
                     WORDS[i][1]);
            return;
        }
    }
    if (at_word(parser, "for"))
        complain(parser, token->offset,
                 "'for' applies to the whole predicate, so it comes last, outside all parentheses");
    else
        complain(parser, token->offset, "expected %s", wanted);
}

/* An expression and the ')' after it. */
static const struct expression *parse_enclosed(struct parser *parser, const char *wanted)
{
    const struct expression *inner = parse_binary(parser, 1);

    if (inner && at_punctuation(parser, ')'))
        return advance(parser) ? inner : NULL;
    if (inner)
        complain_of_operator(parser, wanted);
    return NULL;
}

static bool parse_pair(struct parser *parser)
{
    static const char FORM[] = "here, as in exists(a, b: a.v && b.v)";

    for (const char *mark = ",:"; *mark; mark++) {
        if (parser->token.kind != TOKEN_WORD) {
            complain(parser, parser->token.offset, "expected a name %s", FORM);
            return false;
        }
        if (*mark == ':' &&
            same_word(parser, &parser->token, &parser->binders[parser->binder_count - 1].name)) {
            complain(parser, parser->token.offset, "the two processes of exists() need different names");
            return false;
        }
        references_open_binder(parser, parser->token, parser->token.offset);
        if (!advance(parser) || !expect(parser, *mark, FORM))
            return false;
    }
    return true;
}

static const struct expression *parse_aggregate(struct parser *parser, enum operation op, uint32_t offset)
{
    struct expression aggregate = {op, .binder = (uint32_t)parser->predicate->roles.count, .offset = offset};
    uint32_t outer_binders = parser->binder_count;

    if (++parser->aggregates > PREDICATE_AGGREGATES_MAX) {
        complain(parser, offset, "more than %d aggregates inside one another, which is the limit",
                 PREDICATE_AGGREGATES_MAX);
        return NULL;
    }
    if (!advance(parser))
        return NULL;
    if (op != OP_EXISTS)
        references_open_binder(parser, (struct token){.kind = TOKEN_END}, offset);
    else if (!parse_pair(parser))
        return NULL;
    for (size_t role = aggregate.binder; role < parser->predicate->roles.count; role++)
        parser->predicate->roles.items[role].open_range = op == OP_ANY || op == OP_EXISTS;
    aggregate.left = parse_enclosed(parser, "')' to close the aggregate, which takes one expression");
    parser->binder_count = outer_binders;
    parser->aggregates--;
    return aggregate.left ? parser_add(parser, aggregate) : NULL;
}

/* The greatest of x, -x and 0. The 0 makes interval arithmetic exact for it. */
static const struct expression *parse_abs(struct parser *parser, uint32_t offset)
{
    const struct expression *x = advance(parser) ? parse_enclosed(parser, "')' to close abs()") : NULL;

    if (!x)
        return NULL;

    const struct expression *negated =
        parser_add(parser, (struct expression){OP_NEGATE, .left = x, .offset = offset});
    const struct expression *larger = add_operator(parser, OP_LARGER, x, negated, offset);

    return add_operator(parser, OP_LARGER, larger, add_constant(parser, 0, offset), offset);
}

static const struct expression *parse_prev(struct parser *parser)
{
    static const char FORM[] = "prev() takes one variable, as in prev(term) or prev(a.term)";

    if (!advance(parser))
        return NULL;

    struct token name = parser->token;

    if (name.kind != TOKEN_WORD && name.kind != TOKEN_QUOTED) {
        complain(parser, name.offset, FORM);
        return NULL;
    }
    if (!advance(parser))
        return NULL;
    if (at_punctuation(parser, '(')) {
        complain(parser, name.offset, FORM);
        return NULL;
    }

    const struct expression *variable = references_parse(parser, name, true);

    return variable && expect(parser, ')', "here: prev() takes one variable") ? variable : NULL;
}

static const struct expression *parse_call(struct parser *parser, const struct token *name)
{
    for (size_t i = 0; i < COUNT_OF(FUNCTIONS); i++)
        if (is_word(parser, name, FUNCTIONS[i].name, strlen(FUNCTIONS[i].name)))
            return parse_aggregate(parser, FUNCTIONS[i].op, name->offset);
    if (is_word(parser, name, "abs", 3))
        return parse_abs(parser, name->offset);
    if (is_word(parser, name, "prev", 4))
        return parse_prev(parser);

    char *wanted = lexer_name(parser->text, name);
    struct nearest nearest = {.wanted = wanted};

    for (size_t i = 0; i < COUNT_OF(FUNCTIONS); i++)
        nearest_offer(&nearest, FUNCTIONS[i].name);
    nearest_offer(&nearest, "abs");
    nearest_offer(&nearest, "prev");
    complain(parser, name->offset, "there is no function '%.80s'; did you mean '%s'?", wanted, nearest.best);
    free(wanted);
    return NULL;
}

static const struct expression *parse_name(struct parser *parser)
{
    struct token name = parser->token;
    bool truth = at_word(parser, "true"), constant = truth || at_word(parser, "false");
    bool negation = at_word(parser, "not") || at_word(parser, "NOT");

    if (!advance(parser))
        return NULL;
    if (negation && (parser->token.kind == TOKEN_WORD || parser->token.kind == TOKEN_QUOTED ||
                     at_punctuation(parser, '('))) {
        complain(parser, name.offset, "there is no operator 'not'; did you mean '!'?");
        return NULL;
    }
    if (at_punctuation(parser, '('))
        return parse_call(parser, &name);
    if (constant && !at_punctuation(parser, '.'))
        return add_constant(parser, truth, name.offset);
    return references_parse(parser, name, false);
}

static const struct expression *parse_string(struct parser *parser)
{
    struct expression constant = {OP_CONSTANT, ROLE_NONE, .offset = parser->token.offset};
    char *text = lexer_name(parser->text, &parser->token);

    if (!scalar_text_to_integer(text, &constant.constant)) {
        constant.constant = string_code(text);
        constant.string = true;
        names_add(&parser->predicate->strings, text, strlen(text));
    }
    free(text);
    if (!advance(parser))
        return NULL;
    if (!at_punctuation(parser, '.'))
        return parser_add(parser, constant);
    complain(parser, constant.offset,
             "single quotes make a string; a name goes in double quotes, as in \"web-1\".leader");
    return NULL;
}

static const struct expression *parse_number(struct parser *parser, bool negative)
{
    struct token number = parser->token;

    if (!negative && number.magnitude > INT64_MAX) {
        complain(parser, number.offset, "this number does not fit in a signed 64-bit integer");
        return NULL;
    }
    if (!advance(parser))
        return NULL;
    return add_constant(parser, (int64_t)(negative ? -number.magnitude : number.magnitude), number.offset);
}

static const struct expression *parse_unary(struct parser *parser);

static const struct expression *parse_prefixed(struct parser *parser)
{
    struct token prefix = parser->token;

    if (!advance(parser))
        return NULL;
    if (prefix.op == OP_SUBTRACT && parser->token.kind == TOKEN_NUMBER)
        return parse_number(parser, true);

    const struct expression *operand = parse_unary(parser);

    if (!operand || prefix.op == OP_ADD)
        return operand;
    return parser_add(parser, (struct expression){prefix.op == OP_NOT ? OP_NOT : OP_NEGATE, .left = operand,
                                                  .offset = prefix.offset});
}

static const struct expression *parse_operand(struct parser *parser)
{
    const struct token *token = &parser->token;

    if (token->kind == TOKEN_NUMBER)
        return parse_number(parser, false);
    if (token->kind == TOKEN_WORD || token->kind == TOKEN_QUOTED)
        return parse_name(parser);
    if (token->kind == TOKEN_STRING)
        return parse_string(parser);
    if (token->kind == TOKEN_OPERATOR &&
        (token->op == OP_NOT || token->op == OP_SUBTRACT || token->op == OP_ADD))
        return parse_prefixed(parser);
    if (at_punctuation(parser, '('))
        return advance(parser) ? parse_enclosed(parser, "')' or an operator") : NULL;
    complain(parser, token->offset, "expected a name, a number or '('%s",
             token->kind == TOKEN_END ? ", but the predicate ends here" : "");
    return NULL;
}

static const struct expression *parse_unary(struct parser *parser)
{
    if (parser->nesting++ > PREDICATE_NESTING_MAX) {
        complain(parser, parser->token.offset, "nested more than %d deep, which is the limit",
                 PREDICATE_NESTING_MAX);
        return NULL;
    }

    const struct expression *operand = parse_operand(parser);

    parser->nesting--;
    return operand;
}

static bool read_constant(struct parser *parser, const struct expression *binary, int64_t *constant)
{
    const struct expression *right = binary->right;
    char sign = parser->text[binary->offset];
    wide value = 0;

    if (right->role != ROLE_NONE || right->string || (sign == '&' && operation_compares(right->op)))
        complain(parser, binary->offset, "'%c' needs a constant number on its right%s", sign,
                 sign != '&'                     ? ""
                 : operation_compares(right->op) ? "; did you mean '&&', or parentheses as in (x & 4) == y?"
                                                 : "; did you mean '&&'?");
    else if (!evaluate_value(right, &(struct valuation){0}, &value) || value != (int64_t)value)
        complain(parser, binary->offset, "the constant after '%c' does not fit in a signed 64-bit integer",
                 sign);
    else if (!value && binary->op != OP_MASK)
        complain(parser, binary->offset, "this divides by 0");
    else
        return *constant = (int64_t)value, true;
    return false;
}

static const struct expression *add_with_constant(struct parser *parser, struct expression binary, bool bare)
{
    uint32_t at = binary.offset;
    int64_t constant;

    if (!read_constant(parser, &binary, &constant))
        return NULL;
    if (bare && operation_compares(binary.right->op) && !parser->predicate->warning)
        parser->predicate->warning =
            xstrdup("as in C, x & 4 == 4 means x & (4 == 4); write (x & 4) == 4 to test the bit");
    if (binary.op != OP_MASK || constant >= 0)
        return add_operator(parser, binary.op, binary.left, add_constant(parser, constant, at), at);

    const struct expression *cleared =
        add_operator(parser, OP_MASK, binary.left, add_constant(parser, ~constant, at), at);

    return add_operator(parser, OP_SUBTRACT, binary.left, cleared, at);
}

static const struct expression *parse_binary(struct parser *parser, int least_precedence)
{
    const struct expression *left = parse_unary(parser);

    while (left && parser->token.kind == TOKEN_OPERATOR && PRECEDENCE[parser->token.op] >= least_precedence) {
        struct expression binary = {parser->token.op, .left = left, .offset = parser->token.offset};

        if (!advance(parser))
            return NULL;

        bool bare = !at_punctuation(parser, '(');

        binary.right = parse_binary(parser, PRECEDENCE[binary.op] + 1);
        if (!binary.right)
            return NULL;
        left = binary.op >= OP_DIVIDE ? add_with_constant(parser, binary, bare) : parser_add(parser, binary);
    }
    return left;
}

/* The lexer would take 1.5s for a faulty number, so this reads the text itself. */
static bool parse_duration(struct parser *parser)
{
    struct token *token = &parser->token;
    const char *start = parser->text + token->offset + token->length;
    struct error why;

    while (isspace((unsigned char)*start))
        start++;
    *token = (struct token){.offset = (uint32_t)(start - parser->text),
                            .length = (uint32_t)strcspn(start, " \t\r\n#")};

    char *text = xstrndup(start, token->length);
    int status = duration_parse(text, &parser->predicate->duration_ns, &why);

    free(text);
    if (!token->length || (!status && parser->predicate->duration_ns <= 0)) {
        complain(parser, token->offset, "'for' needs a duration above 0, as in: for 2s");
        return false;
    }
    if (status) {
        complain(parser, token->offset, "%s", why.text);
        return false;
    }
    if (!advance(parser))
        return false;
    if (token->kind != TOKEN_END)
        complain(parser, token->offset,
                 "'for' applies to the whole predicate, so nothing may follow its duration");
    return token->kind == TOKEN_END;
}

static const struct expression *parse_whole(struct parser *parser)
{
    if (!advance(parser))
        return NULL;
    if (parser->token.kind == TOKEN_END) {
        error_format(parser->error, "the predicate is empty; name the bad state, as in 'count(leader) >= 2'");
        return NULL;
    }

    const struct expression *root = parse_binary(parser, 1);

    if (!root || parser->token.kind == TOKEN_END)
        return root;
    if (at_word(parser, "for"))
        return parse_duration(parser) ? root : NULL;
    if (at_punctuation(parser, ')'))
        complain(parser, parser->token.offset, "this ')' closes nothing");
    else
        complain_of_operator(parser, "an operator, such as && or ==, or the end of the predicate");
    return NULL;
}

int predicate_parse(const char *text, struct predicate **predicate, struct error *error)
{
    *predicate = NULL;
    if (strnlen(text, PREDICATE_BYTES_MAX + 1) > PREDICATE_BYTES_MAX)
        return error_set(error, E2BIG, "the predicate is longer than %d bytes, which is the limit",
                         PREDICATE_BYTES_MAX);

    struct parser parser = {NEW(struct predicate), text, .error = error};

    parser.predicate->text = xstrdup(text);
    parser.predicate->root = parse_whole(&parser);
    ARRAY_FREE(parser.role_of_name);
    if (!parser.predicate->root || typing_check(parser.predicate, error)) {
        predicate_free(parser.predicate);
        return -EINVAL;
    }
    parser.predicate->certain_root = certain_rewrite(parser.predicate);
    *predicate = parser.predicate;
    return 0;
}
