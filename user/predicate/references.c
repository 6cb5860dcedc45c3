/* The names in a predicate: whose variable each one means, and which slot holds it. */
#include "predicate/parsing.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

static uint32_t add_role(struct parser *parser, const char *name, uint32_t offset)
{
    ARRAY_PUSH(parser->predicate->roles, (struct role){name, parser->binder_count, .offset = offset});
    return (uint32_t)parser->predicate->roles.count - 1;
}

void references_open_binder(struct parser *parser, struct token name, uint32_t offset)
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

static uint32_t binder_called(const struct parser *parser, const struct token *name)
{
    for (uint32_t i = parser->binder_count; i--;)
        if (same_word(parser, name, &parser->binders[i].name))
            return parser->binders[i].role;
    return ROLE_NONE;
}

static uint32_t role_called(struct parser *parser, const struct token *name)
{
    struct names *names = &parser->predicate->process_names;
    uint32_t role = binder_called(parser, name);

    if (role != ROLE_NONE)
        return role;

    uint32_t number = add_name(parser, names, name);

    if (number == parser->role_of_name.count)
        ARRAY_PUSH(parser->role_of_name, add_role(parser, names->texts.items[number], name->offset));
    return parser->role_of_name.items[number];
}

static bool follows_equality(const char *text, size_t offset)
{
    while (offset && isspace((unsigned char)text[offset - 1]))
        offset--;
    return offset >= 2 && text[offset - 1] == '=' && strchr("=!", text[offset - 2]);
}

/* ROLE_NONE once it has filled the error. */
static uint32_t role_of_bare(struct parser *parser, const struct token *name)
{
    int length = name->length < 40 ? (int)name->length : 40;
    const char *text = parser->text + name->offset;

    for (uint32_t i = parser->binder_count; i--;)
        if (parser->binders[i].name.kind == TOKEN_END)
            return parser->binders[i].role;
    if (text[name->length] == '-' && text[name->length + strcspn(text + name->length, ". ")] == '.')
        complain(parser, name->offset, "a process name with a '-' needs quotes, as in \"web-1\".leader");
    else
        complain(parser, name->offset,
                 "whose '%.*s'? Write PROCESS.%.*s, or put it inside any(), all() or count()%s", length, text,
                 length, text, follows_equality(parser->text, name->offset) ? ". " STRING_HINT : "");
    return ROLE_NONE;
}

static bool take_free_key(struct parser *parser)
{
    struct predicate *predicate = parser->predicate;
    const struct token *token = &parser->token;

    if (binder_called(parser, token) != ROLE_NONE) {
        complain(parser, token->offset, "this names a process of exists(); give the key another name");
        return false;
    }
    if (!predicate->free_key)
        predicate->free_key = lexer_name(parser->text, token);
    if (at_word(parser, predicate->free_key))
        return true;
    complain(parser, token->offset,
             "only one name may range over the keys, and that is '%.80s'; one key goes in single quotes",
             predicate->free_key);
    return false;
}

static bool take_constant_key(struct parser *parser, struct slot *slot)
{
    struct names *keys = &parser->predicate->keys;
    const struct token *token = &parser->token;
    bool negative = token->kind == TOKEN_OPERATOR && token->op == OP_SUBTRACT;
    uint32_t number;

    if (negative && !advance(parser))
        return false;
    if (token->kind == TOKEN_NUMBER) {
        char digits[24];

        snprintf(digits, sizeof(digits), "%s%" PRIu64, negative && token->magnitude ? "-" : "",
                 token->magnitude);
        number = names_add(keys, digits, strlen(digits));
    } else if (token->kind == TOKEN_STRING && !negative) {
        number = add_name(parser, keys, token);
    } else {
        complain(parser, token->offset,
                 "expected a key: a number, a string in single quotes, or a name such as k for any key");
        return false;
    }
    slot->key = keys->texts.items[number];
    return true;
}

static bool parse_key(struct parser *parser, struct slot *slot)
{
    if (!at_punctuation(parser, '['))
        return true;
    if (!advance(parser))
        return false;
    slot->keying = parser->token.kind == TOKEN_WORD ? KEY_FREE : KEY_CONSTANT;
    return (slot->keying == KEY_FREE ? take_free_key(parser) : take_constant_key(parser, slot)) &&
           advance(parser) && expect(parser, ']', "after the key, which is not an expression");
}

static uint32_t find_slot(struct predicate *predicate, struct slot wanted)
{
    if (wanted.variable == predicate->uses.count)
        ARRAY_PUSH(predicate->uses, (struct variable_use){.first_slot = SLOT_NONE});

    uint32_t *first = &predicate->uses.items[wanted.variable].first_slot;

    for (uint32_t at = *first; at != SLOT_NONE; at = predicate->slots.items[at].next)
        if (predicate->slots.items[at].keying == wanted.keying &&
            predicate->slots.items[at].key == wanted.key)
            return at;
    predicate->reads_other_than_key |= wanted.keying != KEY_FREE;
    wanted.next = *first;
    ARRAY_PUSH(predicate->slots, wanted);
    return *first = (uint32_t)predicate->slots.count - 1;
}

static uint32_t find_previous(struct predicate *predicate, uint32_t slot)
{
    struct slot previous = predicate->slots.items[slot];

    if (previous.previous != SLOT_NONE)
        return previous.previous;
    previous.is_previous = true;
    previous.next = SLOT_NONE;
    ARRAY_PUSH(predicate->slots, previous);
    return predicate->slots.items[slot].previous = (uint32_t)predicate->slots.count - 1;
}

static void read_through(struct role *role, uint32_t slot)
{
    ARRAY_FOR_EACH (used, role->slots)
        if (*used == slot)
            return;
    ARRAY_PUSH(role->slots, slot);
}

static const struct expression *parse_variable(struct parser *parser, uint32_t role, const struct token *name,
                                               bool previous)
{
    struct predicate *predicate = parser->predicate;
    struct slot wanted = {add_name(parser, &predicate->variables, name), .previous = SLOT_NONE};

    if (!parse_key(parser, &wanted))
        return NULL;

    uint32_t slot = find_slot(predicate, wanted);

    slot = previous ? find_previous(predicate, slot) : slot;
    if (predicate->slots.count > PREDICATE_VARIABLES_MAX) {
        complain(parser, name->offset, "more than %d variables, which is the limit", PREDICATE_VARIABLES_MAX);
        return NULL;
    }
    read_through(&predicate->roles.items[role], slot);
    return parser_add(parser, (struct expression){OP_VARIABLE, role, .slot = slot, .offset = name->offset});
}

const struct expression *references_parse(struct parser *parser, struct token first, bool previous)
{
    if (!at_punctuation(parser, '.')) {
        uint32_t role = role_of_bare(parser, &first);

        return role == ROLE_NONE ? NULL : parse_variable(parser, role, &first, previous);
    }
    if (!advance(parser))
        return NULL;

    struct token variable = parser->token;

    if (variable.kind != TOKEN_WORD && variable.kind != TOKEN_QUOTED) {
        complain(parser, variable.offset, "expected a variable's name after the '.'");
        return NULL;
    }
    if (!advance(parser))
        return NULL;
    if (at_punctuation(parser, '(') && is_word(parser, &variable, "prev", 4)) {
        complain(parser, variable.offset, "the process goes inside, as in prev(a.term)");
        return NULL;
    }
    return parse_variable(parser, role_called(parser, &first), &variable, previous);
}
