/* Precedence climbing. A function that returns an expression returns NULL once it has filled the error. */
#include "base/nearest.h"
#include "predicate/certain.h"
#include "predicate/lexer.h"

struct binder {
    struct token name; /* TOKEN_END for an aggregate's, which bare names refer to */
    uint32_t role;
};

struct parser {
    struct predicate *predicate;
    const char *text;
    struct token token;
    struct error *error;
    unsigned nesting, aggregates;
    struct binder binders[BINDERS_MAX];
    uint32_t binder_count;
    ARRAY(uint32_t) role_of_name;
};

static const struct {
    const char *name;
    enum operation op;
} FUNCTIONS[] = {
    {"all", OP_ALL}, {"any", OP_ANY}, {"count", OP_COUNT},   {"sum", OP_SUM},
    {"min", OP_MIN}, {"max", OP_MAX}, {"exists", OP_EXISTS},
};

static const int PRECEDENCE[OP_EXISTS + 1] = {
    [OP_OR] = 1,   [OP_AND] = 2,      [OP_EQUAL] = 3,    [OP_UNEQUAL] = 3,
    [OP_LESS] = 4, [OP_AT_MOST] = 4,  [OP_GREATER] = 4,  [OP_AT_LEAST] = 4,
    [OP_ADD] = 5,  [OP_SUBTRACT] = 5, [OP_MULTIPLY] = 6,
};

#define complain(parser, offset, ...)                                                                        \
    syntax_error_format((parser)->error, (parser)->text, offset, __VA_ARGS__)

static const struct expression *parse_binary(struct parser *parser, int least_precedence);

static bool advance(struct parser *parser)
{
    return lexer_next(parser->text, &parser->token, parser->error) == 0;
}

static bool at_punctuation(const struct parser *parser, char mark)
{
    return parser->token.kind == TOKEN_PUNCTUATION && parser->text[parser->token.offset] == mark;
}

static bool expect(struct parser *parser, char mark, const char *why)
{
    if (at_punctuation(parser, mark))
        return advance(parser);
    complain(parser, parser->token.offset, "expected '%c' %s", mark, why);
    return false;
}

static bool is_word(const struct parser *parser, const struct token *token, const char *word, size_t length)
{
    return token->kind == TOKEN_WORD && token->length == length &&
           !memcmp(parser->text + token->offset, word, length);
}

static bool same_word(const struct parser *parser, const struct token *a, const struct token *b)
{
    return b->kind == TOKEN_WORD && is_word(parser, a, parser->text + b->offset, b->length);
}

static const struct expression *add(struct parser *parser, struct expression expression)
{
    struct predicate *predicate = parser->predicate;

    if (predicate->expressions.count >= PREDICATE_TERMS_MAX) {
        complain(parser, expression.offset,
                 "more than %d names, numbers and operators, which is the limit; all() and sum() are shorter",
                 PREDICATE_TERMS_MAX);
        return NULL;
    }
    return predicate_add(predicate, expression);
}

static const struct expression *add_constant(struct parser *parser, int64_t value, uint32_t offset)
{
    return add(parser, (struct expression){OP_CONSTANT, ROLE_NONE, .constant = value, .offset = offset});
}

static uint32_t add_role(struct parser *parser, const char *name, uint32_t offset)
{
    ARRAY_PUSH(parser->predicate->roles, (struct role){name, parser->binder_count, .offset = offset});
    return (uint32_t)parser->predicate->roles.count - 1;
}

static void open_binder(struct parser *parser, struct token name, uint32_t offset)
{
    uint32_t role = add_role(parser, NULL, offset);

    parser->binders[parser->binder_count++] = (struct binder){name, role};
}

static uint32_t add_name(struct parser *parser, struct names *names, const struct token *token)
{
    char *name = lexer_name(parser->text, token);
    uint32_t number = names_add(names, name, strlen(name));

    free(name);
    return number;
}

static uint32_t role_called(struct parser *parser, const struct token *name)
{
    struct names *names = &parser->predicate->process_names;

    for (uint32_t i = parser->binder_count; i--;)
        if (same_word(parser, name, &parser->binders[i].name))
            return parser->binders[i].role;

    uint32_t number = add_name(parser, names, name);

    if (number == parser->role_of_name.count)
        ARRAY_PUSH(parser->role_of_name, add_role(parser, names->texts.items[number], name->offset));
    return parser->role_of_name.items[number];
}

static const struct expression *add_variable(struct parser *parser, uint32_t role, const struct token *name)
{
    struct role *owner = &parser->predicate->roles.items[role];
    uint32_t slot = add_name(parser, &parser->predicate->slots, name);
    bool known = false;

    if (slot >= PREDICATE_VARIABLES_MAX) {
        complain(parser, name->offset, "more than %d variables, which is the limit", PREDICATE_VARIABLES_MAX);
        return NULL;
    }
    ARRAY_FOR_EACH (used, owner->slots)
        known |= *used == slot;
    if (!known)
        ARRAY_PUSH(owner->slots, slot);
    return add(parser, (struct expression){OP_VARIABLE, role, .slot = slot, .offset = name->offset});
}

static const struct expression *add_bare_variable(struct parser *parser, const struct token *name)
{
    int length = name->length < 40 ? (int)name->length : 40;
    const char *text = parser->text + name->offset;

    for (uint32_t i = parser->binder_count; i--;)
        if (parser->binders[i].name.kind == TOKEN_END)
            return add_variable(parser, parser->binders[i].role, name);
    if (text[name->length] == '-' && text[name->length + strcspn(text + name->length, ". ")] == '.')
        complain(parser, name->offset, "a process name with a '-' needs quotes, as in \"web-1\".leader");
    else
        complain(parser, name->offset,
                 "whose '%.*s'? Write PROCESS.%.*s, or put it inside any(), all() or count()", length, text,
                 length, text);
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
        open_binder(parser, parser->token, parser->token.offset);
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
        open_binder(parser, (struct token){.kind = TOKEN_END}, offset);
    else if (!parse_pair(parser))
        return NULL;
    for (size_t role = aggregate.binder; role < parser->predicate->roles.count; role++)
        parser->predicate->roles.items[role].open_range = op == OP_ANY || op == OP_EXISTS;
    aggregate.left = parse_binary(parser, 1);
    parser->binder_count = outer_binders;
    parser->aggregates--;
    if (!aggregate.left || !expect(parser, ')', "to close the aggregate, which takes one expression"))
        return NULL;
    return add(parser, aggregate);
}

static const struct expression *parse_call(struct parser *parser, const struct token *name)
{
    for (size_t i = 0; i < COUNT_OF(FUNCTIONS); i++)
        if (is_word(parser, name, FUNCTIONS[i].name, strlen(FUNCTIONS[i].name)))
            return parse_aggregate(parser, FUNCTIONS[i].op, name->offset);

    char *wanted = lexer_name(parser->text, name);
    struct nearest nearest = {.wanted = wanted};

    for (size_t i = 0; i < COUNT_OF(FUNCTIONS); i++)
        nearest_offer(&nearest, FUNCTIONS[i].name);
    complain(parser, name->offset, "there is no function '%.80s'; did you mean '%s'?", wanted, nearest.best);
    free(wanted);
    return NULL;
}

static const struct expression *parse_name(struct parser *parser)
{
    struct token name = parser->token;

    if (!advance(parser))
        return NULL;
    if (at_punctuation(parser, '('))
        return parse_call(parser, &name);
    if (!at_punctuation(parser, '.')) {
        bool truth = is_word(parser, &name, "true", 4);

        if (truth || is_word(parser, &name, "false", 5))
            return add_constant(parser, truth, name.offset);
        return add_bare_variable(parser, &name);
    }
    if (!advance(parser))
        return NULL;

    struct token variable = parser->token;

    if (variable.kind != TOKEN_WORD && variable.kind != TOKEN_QUOTED) {
        complain(parser, variable.offset, "expected a variable's name after the '.'");
        return NULL;
    }
    return advance(parser) ? add_variable(parser, role_called(parser, &name), &variable) : NULL;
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
    return add(parser, (struct expression){prefix.op == OP_NOT ? OP_NOT : OP_NEGATE, .left = operand,
                                           .offset = prefix.offset});
}

static const struct expression *parse_operand(struct parser *parser)
{
    const struct token *token = &parser->token;

    if (token->kind == TOKEN_NUMBER)
        return parse_number(parser, false);
    if (token->kind == TOKEN_WORD || token->kind == TOKEN_QUOTED)
        return parse_name(parser);
    if (token->kind == TOKEN_OPERATOR &&
        (token->op == OP_NOT || token->op == OP_SUBTRACT || token->op == OP_ADD))
        return parse_prefixed(parser);
    if (at_punctuation(parser, '(')) {
        const struct expression *inner = advance(parser) ? parse_binary(parser, 1) : NULL;

        return inner && expect(parser, ')', "or an operator") ? inner : NULL;
    }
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

static const struct expression *parse_binary(struct parser *parser, int least_precedence)
{
    const struct expression *left = parse_unary(parser);

    while (left && parser->token.kind == TOKEN_OPERATOR && PRECEDENCE[parser->token.op] >= least_precedence) {
        struct expression binary = {parser->token.op, .left = left, .offset = parser->token.offset};

        binary.right = advance(parser) ? parse_binary(parser, PRECEDENCE[binary.op] + 1) : NULL;
        left = binary.right ? add(parser, binary) : NULL;
    }
    return left;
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
    complain(parser, parser->token.offset, "%s",
             at_punctuation(parser, ')')
                 ? "this ')' closes nothing"
                 : "expected an operator, such as && or ==, or the end of the predicate");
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
    if (!parser.predicate->root) {
        predicate_free(parser.predicate);
        return -EINVAL;
    }
    parser.predicate->certain_root = certain_rewrite(parser.predicate);
    *predicate = parser.predicate;
    return 0;
}
