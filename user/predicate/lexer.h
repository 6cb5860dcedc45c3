/* Cuts a predicate's text into tokens. White space and comments, from # to the end of the line, are skipped.
 */
#pragma once

#include "predicate/syntax.h"

enum token_kind {
    TOKEN_END,
    TOKEN_NUMBER,
    TOKEN_WORD,
    TOKEN_QUOTED, /* a name in double quotes */
    TOKEN_STRING,
    TOKEN_OPERATOR,
    TOKEN_PUNCTUATION, /* one of ( ) [ ] , : . */
};

struct token {
    enum token_kind kind;
    uint32_t offset, length;
    enum operation op;  /* a minus is OP_SUBTRACT */
    uint64_t magnitude; /* of a number: at most 2^63 */
};

/* Reads the token that follows `token`; a zeroed one comes before the first. */
int lexer_next(const char *text, struct token *token, struct error *error);

/* The text that a word, a quoted name or a string stands for. The caller frees it. */
char *lexer_name(const char *text, const struct token *token);
