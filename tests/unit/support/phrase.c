#include "phrase.h"

#include "toy.h"

#include <inttypes.h>
#include <sys/param.h>

/* clang-format off */
enum form {
    NUMBER, STRING, READ,
    NOT, NEGATE, ABS,
    ALL, ANY, COUNT, SUM, LEAST, GREATEST, EXISTS,
    DIVIDE, REMAINDER, MASK, ADD, SUBTRACT, MULTIPLY,
    EQUAL, UNEQUAL, LESS, AT_MOST, GREATER, AT_LEAST, AND, OR,
};

static const char *const SPELLINGS[] = {
    [NOT] = "!", "-", "abs",
    "all", "any", "count", "sum", "min", "max", "exists",
    "/", "%", "&", "+", "-", "*",
    "==", "!=", "<", "<=", ">", ">=", "&&", "||",
};
/* clang-format on */

enum owner {
    P1,
    P2,
    CURRENT,
    A,
    B,
    OWNER_COUNT
};

static const char *const OWNERS[] = {"p1.", "p2.", "", "a.", "b."};
static const char FREE_KEY[] = "k";

struct node {
    enum form form;
    const struct node *left, *right;
    struct toy_value constant;
    enum owner owner;
    struct toy_place place;
    char *text;
};

struct phrase {
    ARRAY(struct node *) nodes;
    const struct node *root;
    bool keyed;
    unsigned ranged; /* bits of the variables that are read with the free key */
    struct rng *rng;
};

/* What the part that is being made lies in. */
struct context {
    int depth, aggregates;
    bool has_current, has_pair;
};

static int64_t roll(const struct phrase *phrase, int64_t count)
{
    return (int64_t)rng_below(phrase->rng, (uint64_t)count);
}

static char *spell_read(const struct node *node)
{
    const char *key = node->place.key, *quote = !key || key == FREE_KEY || *key == '7' ? "" : "'";

    return xasprintf("%s%s%s%s%s%s%s%s%s", node->place.previous ? "prev(" : "", OWNERS[node->owner],
                     TOY_VARIABLES[node->place.variable], key ? "[" : "", quote, key ?: "", quote,
                     key ? "]" : "", node->place.previous ? ")" : "");
}

static char *spell(const struct node *node)
{
    if (node->form == NUMBER)
        return xasprintf("%" PRId64, node->constant.number);
    if (node->form == STRING)
        return xasprintf("'%s'", node->constant.text);
    if (node->form == READ)
        return spell_read(node);
    if (node->right)
        return xasprintf("(%s %s %s)", node->left->text, SPELLINGS[node->form], node->right->text);
    return xasprintf("%s(%s%s)", SPELLINGS[node->form], node->form == EXISTS ? "a, b: " : "",
                     node->left->text);
}

static const struct node *add(struct phrase *phrase, struct node node)
{
    node.text = spell(&node);
    ARRAY_PUSH(phrase->nodes, xmemdup(&node, sizeof(node)));
    return ARRAY_LAST(phrase->nodes);
}

static const struct node *make_read(struct phrase *phrase, struct context context, bool string)
{
    struct node node = {READ, .owner = (enum owner)roll(phrase, 2)};

    if (context.has_pair && roll(phrase, 8))
        node.owner = (enum owner)(A + roll(phrase, 2));
    if (context.has_current && roll(phrase, context.has_pair ? 2 : 8))
        node.owner = CURRENT;
    node.place = (struct toy_place){string ? TOY_ROLE : (uint32_t)roll(phrase, 2), NULL, !roll(phrase, 6)};
    if (phrase->keyed && roll(phrase, 5))
        node.place.key = FREE_KEY;
    else if (!roll(phrase, 4))
        node.place.key = TOY_KEYS[roll(phrase, 2)];
    if (node.place.key)
        node.place.variable = string ? TOY_MODE : TOY_HELD;
    phrase->ranged |= (unsigned)(node.place.key == FREE_KEY) << node.place.variable;
    return add(phrase, node);
}

static const struct node *make_constant(struct phrase *phrase, int64_t number)
{
    return add(phrase, (struct node){NUMBER, .constant.number = number});
}

static const struct node *make_truth(struct phrase *phrase, struct context context);
static const struct node *make_number(struct phrase *phrase, struct context context);

static const struct node *make_aggregate(struct phrase *phrase, struct context context, enum form form)
{
    context.aggregates++;
    context.has_pair |= form == EXISTS;
    context.has_current |= form != EXISTS;

    bool of_numbers = form >= SUM && form <= GREATEST;

    return add(phrase, (struct node){form, .left = (of_numbers ? make_number : make_truth)(phrase, context)});
}

static bool wants_aggregate(const struct phrase *phrase, struct context context)
{
    return context.aggregates < 2 && !roll(phrase, context.aggregates ? 10 : 2);
}

static const struct node *make_number(struct phrase *phrase, struct context context)
{
    static const int64_t CONSTANTS[] = {2, 2, 3, 1, -2, 6};

    if (wants_aggregate(phrase, context))
        return make_aggregate(phrase, context, (enum form)(COUNT + roll(phrase, 4)));
    if (context.depth-- <= 0 || roll(phrase, 2))
        return make_read(phrase, context, false);

    const struct node *left = make_number(phrase, context);
    enum form form = (enum form)(roll(phrase, 4) ? DIVIDE + roll(phrase, 6) : NEGATE + roll(phrase, 2));

    if (form < DIVIDE)
        return add(phrase, (struct node){form, .left = left});
    if (form <= MASK)
        return add(phrase,
                   (struct node){form, left, .right = make_constant(phrase, CONSTANTS[roll(phrase, 6)])});
    return add(phrase, (struct node){form, left, .right = make_number(phrase, context)});
}

static const struct node *make_string_test(struct phrase *phrase, struct context context)
{
    const struct node *left = make_read(phrase, context, true), *right;
    int64_t choice = roll(phrase, 8);

    if (!choice)
        return left;
    if (choice == 1)
        right = make_constant(phrase, 0);
    else if (choice < 4)
        right = make_read(phrase, context, choice == 2);
    else
        right = add(phrase, (struct node){STRING, .constant.text = TOY_STRINGS[roll(phrase, 3)]});
    return add(phrase, (struct node){roll(phrase, 4) ? EQUAL : UNEQUAL, left, .right = right});
}

static const struct node *make_comparison(struct phrase *phrase, struct context context)
{
    const struct node *left = make_number(phrase, context);
    const struct node *right =
        roll(phrase, 3) ? make_constant(phrase, roll(phrase, 4)) : make_number(phrase, context);

    return add(phrase, (struct node){(enum form)(EQUAL + roll(phrase, 6)), left, .right = right});
}

static const struct node *make_truth(struct phrase *phrase, struct context context)
{
    if (wants_aggregate(phrase, context) && roll(phrase, 2))
        return make_aggregate(phrase, context,
                              !context.has_pair && roll(phrase, 2) ? EXISTS
                                                                   : (enum form)roll(phrase, 2) + ALL);

    int64_t choice = roll(phrase, context.depth-- > 0 ? 10 : 5);

    if (choice < 1 + !!context.aggregates)
        return make_read(phrase, context, false);
    if (choice < 2 + !!context.aggregates)
        return make_string_test(phrase, context);
    if (choice < 6)
        return make_comparison(phrase, context);

    const struct node *left = make_truth(phrase, context);

    if (choice == 6)
        return add(phrase, (struct node){NOT, .left = left});
    return add(phrase, (struct node){choice == 7 ? OR : AND, left, .right = make_truth(phrase, context)});
}

struct phrase *phrase_generate(bool keyed, struct rng *rng)
{
    struct phrase *phrase = NEW(struct phrase);

    *phrase = (struct phrase){.keyed = keyed, .rng = rng};
    do {
        phrase->root = make_truth(phrase, (struct context){.depth = 3});
    } while (keyed && !phrase->ranged);
    return phrase;
}

const char *phrase_text(const struct phrase *phrase)
{
    return phrase->root->text;
}

bool phrase_ranges_over(const struct phrase *phrase, uint32_t variable)
{
    return phrase->ranged >> variable & 1;
}

/* The process that each owner stands for. */
struct cast {
    size_t of[OWNER_COUNT];
};

static struct toy_value evaluate(const struct node *node, const struct phrase_state *state, struct cast cast);

static bool is_true(struct toy_value value)
{
    return value.text ? *value.text : value.number != 0;
}

static bool evaluate_exists(const struct node *node, const struct phrase_state *state, struct cast cast)
{
    for (cast.of[A] = 0; cast.of[A] < state->process_count; cast.of[A]++)
        for (cast.of[B] = 0; cast.of[B] < state->process_count; cast.of[B]++)
            if (cast.of[A] != cast.of[B] && is_true(evaluate(node->left, state, cast)))
                return true;
    return false;
}

static int64_t evaluate_aggregate(const struct node *node, const struct phrase_state *state, struct cast cast)
{
    int64_t count = 0, sum = 0, least = INT64_MAX, greatest = INT64_MIN;

    for (cast.of[CURRENT] = 0; cast.of[CURRENT] < state->process_count; cast.of[CURRENT]++) {
        struct toy_value value = evaluate(node->left, state, cast);

        count += is_true(value);
        sum += value.number;
        least = MIN(least, value.number);
        greatest = MAX(greatest, value.number);
    }
    return (int64_t[]){
        count == (int64_t)state->process_count, count > 0, count, sum, least, greatest}[node->form - ALL];
}

static int64_t operate(enum form form, struct toy_value left, struct toy_value right)
{
    int64_t x = left.number, y = right.number;
    bool equal = x == y && assignment_texts_equal(left.text, right.text);

    if (form <= ABS)
        return (int64_t[]){!is_true(left), -x, imaxabs(x)}[form - NOT];
    if (form <= MULTIPLY)
        return (int64_t[]){y ? x / y : 0, y ? x % y : 0, x & y, x + y, x - y, x * y}[form - DIVIDE];
    if (form <= AT_LEAST)
        return (bool[]){equal, !equal, (x < y), x <= y, (x > y), x >= y}[form - EQUAL];
    return form == AND ? is_true(left) && is_true(right) : is_true(left) || is_true(right);
}

static struct toy_value evaluate(const struct node *node, const struct phrase_state *state, struct cast cast)
{
    struct toy_place place = node->place;
    struct toy_value result = node->constant;

    place.key = place.key == FREE_KEY ? state->key : place.key;
    if (node->form == READ)
        result = state->read(state->snapshot, cast.of[node->owner], place);
    else if (node->form == EXISTS)
        result.number = evaluate_exists(node, state, cast);
    else if (node->form >= ALL && node->form <= GREATEST)
        result.number = evaluate_aggregate(node, state, cast);
    else if (node->left)
        result.number = operate(node->form, evaluate(node->left, state, cast),
                                node->right ? evaluate(node->right, state, cast) : result);
    return result;
}

bool phrase_holds(const struct phrase *phrase, const struct phrase_state *state)
{
    return is_true(evaluate(phrase->root, state, (struct cast){{[P1] = 0, [P2] = 1}}));
}

void phrase_free(struct phrase *phrase)
{
    ARRAY_FOR_EACH (node, phrase->nodes) {
        free((*node)->text);
        free(*node);
    }
    ARRAY_FREE(phrase->nodes);
    free(phrase);
}
