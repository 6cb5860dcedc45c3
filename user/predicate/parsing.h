/* What parser.c and references.c share. A function that returns an expression returns NULL, and one that
 * returns a truth returns false, once it has filled the error. */
#pragma once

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

#define complain(parser, offset, ...)                                                                        \
    syntax_error_format((parser)->error, (parser)->text, offset, __VA_ARGS__)

static inline bool advance(struct parser *parser)
{
    return lexer_next(parser->text, &parser->token, parser->error) == 0;
}

static inline bool at_punctuation(const struct parser *parser, char mark)
{
    return parser->token.kind == TOKEN_PUNCTUATION && parser->text[parser->token.offset] == mark;
}

static inline bool expect(struct parser *parser, char mark, const char *why)
{
    if (at_punctuation(parser, mark))
        return advance(parser);
    complain(parser, parser->token.offset, "expected '%c' %s", mark, why);
    return false;
}

static inline bool is_word(const struct parser *parser, const struct token *token, const char *word,
                           size_t length)
{
    return token->kind == TOKEN_WORD && token->length == length &&
           !memcmp(parser->text + token->offset, word, length);
}

static inline bool same_word(const struct parser *parser, const struct token *a, const struct token *b)
{
    return b->kind == TOKEN_WORD && is_word(parser, a, parser->text + b->offset, b->length);
}

static inline bool at_word(const struct parser *parser, const char *word)
{
    return is_word(parser, &parser->token, word, strlen(word));
}

const struct expression *parser_add(struct parser *parser, struct expression expression);

/* `name` is TOKEN_END for an aggregate's. */
void references_open_binder(struct parser *parser, struct token name, uint32_t offset);

/* Reads the rest of `v`, `a.v`, `v[KEY]` or `a.v[KEY]`, whose first name has just been passed. */
const struct expression *references_parse(struct parser *parser, struct token first, bool previous);
