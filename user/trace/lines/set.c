#include "trace/lines/set.h"

#include "trace/lines/scalars.h"

#include <stdio.h>

static bool is_digits(const char *text)
{
    text += *text == '-';
    return *text && !text[strspn(text, "0123456789")];
}

/* Digits that do not fit are a mistake, but "12e45678" is a commit's hash. */
bool set_takes_for_integer(const char *text)
{
    int64_t value;

    return is_digits(text) || scalar_text_to_integer(text, &value);
}

/* A byte that is not UTF-8 is written as U+DC00 plus the byte, which no text holds (as in PEP 383). */
static void add_unescaped(struct bytes *out, struct json_text text)
{
    const uint8_t *at = (const uint8_t *)text.chars;

    ARRAY_RESERVE(*out, out->count + text.length + 1);
    for (; *at; at++) {
        bool stray = at[0] == 0xed && (at[1] & 0xfe) == 0xb2 && at[2];

        out->items[out->count++] = stray ? (uint8_t)(at[1] << 6 | (at[2] & 0x3f)) : *at;
        at += stray ? 2 : 0;
    }
    out->items[out->count++] = 0;
}

static int keep_text(struct set *set, struct json_text text, const char *variable, const char *what,
                     const char **kept, struct error *error)
{
    size_t start = set->texts.count;

    if (strlen(text.chars) != text.length)
        return error_set(error, EINVAL, "'%s' has a %s that holds a NUL", variable, what);

    /* The room is there for all that can pass the limits, so the texts never move. */
    if (text.length <= 3 * (size_t)ASSIGNMENT_TEXT_MAX)
        add_unescaped(&set->texts, text);

    size_t length = set->texts.count > start ? set->texts.count - start - 1 : text.length;

    if (length > ASSIGNMENT_TEXT_MAX)
        return error_set(error, E2BIG, "'%s' has a %s of %zu bytes; the limit is %d", variable, what, length,
                         ASSIGNMENT_TEXT_MAX);
    if (set->texts.count > EVENT_TEXT_MAX)
        return error_set(error, E2BIG,
                         "the line sets more than %d KiB of keys and strings, which is the limit; "
                         "spread them over several lines",
                         EVENT_TEXT_MAX >> 10);
    *kept = (const char *)set->texts.items + start;
    return 0;
}

static int read_value(struct set *set, const struct json *json, const char *variable,
                      struct assignment *assignment, struct error *error)
{
    if (json->kind == JSON_STRING &&
        (strlen(json->text.chars) != json->text.length || !set_takes_for_integer(json->text.chars)))
        return keep_text(set, json->text, variable, "string", &assignment->text, error);
    if (json->kind == JSON_ARRAY && json->span == 2 && json[1].kind == JSON_STRING &&
        set_takes_for_integer(json[1].text.chars))
        return keep_text(set, json[1].text, variable, "string", &assignment->text, error);

    char what[128];

    if (assignment->key && json->kind != JSON_TRUE && json->kind != JSON_FALSE) {
        if (!scalar_value(json, "", &assignment->value, error))
            return 0;
        snprintf(what, sizeof(what), "%.60s[%.60s]", variable, assignment->key);
        variable = what;
    }
    if (json->kind == JSON_NULL || json->kind == JSON_ARRAY || json->kind == JSON_OBJECT)
        return error_set(error, EINVAL, "'%s' must be an integer, true or false, or a string", variable);
    return scalar_value(json, variable, &assignment->value, error);
}

static int add(struct set *set, struct catalog *catalog, struct assignment assignment, struct error *error)
{
    if (set->assignments.count == EVENT_ASSIGNMENTS_MAX)
        return error_set(
            error, E2BIG,
            "the line sets more than %d values, which is the limit; spread them over several lines",
            EVENT_ASSIGNMENTS_MAX);
    catalog_add_kinds(catalog, assignment.variable, assignment_kinds(&assignment));
    ARRAY_PUSH(set->assignments, assignment);
    return 0;
}

static int compare_keys(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static int read_keyed(struct set *set, struct catalog *catalog, const struct json *object, uint32_t variable,
                      struct error *error)
{
    const char *name = object->key.chars;

    catalog_add_kinds(catalog, variable, VARIABLE_KEYED);
    set->keys.count = 0;
    for (const struct json *member = NULL; json_next(object, &member);) {
        struct assignment assignment = {.variable = variable};

        if (keep_text(set, member->key, name, "key", &assignment.key, error) ||
            read_value(set, member, name, &assignment, error) || add(set, catalog, assignment, error))
            return -EINVAL;
        ARRAY_PUSH(set->keys, assignment.key);
    }
    if (set->keys.count > 1)
        qsort(set->keys.items, set->keys.count, sizeof(*set->keys.items), compare_keys);
    for (size_t i = 1; i < set->keys.count; i++)
        if (!strcmp(set->keys.items[i - 1], set->keys.items[i]))
            return error_set(error, EINVAL, "'%.200s[%.200s]' is set twice in one event", name,
                             set->keys.items[i]);
    return 0;
}

/* A variable may stand twice in a line only if it has keys once, and none once. */
static int claim(struct set *set, size_t variable, const struct json *member, struct error *error)
{
    size_t slot = 2 * variable + (member->kind == JSON_OBJECT);

    ARRAY_EXTEND_TO(set->last_set_in, slot + 1);
    if (set->last_set_in.items[slot] == set->number)
        return error_set(error, EINVAL, "'%s' is set twice in one event", member->key.chars);
    set->last_set_in.items[slot] = set->number;
    return 0;
}

int set_read(struct set *set, struct catalog *catalog, uint32_t process, const struct json *object,
             struct error *error)
{
    if (object->kind != JSON_OBJECT)
        return error_set(error, EINVAL, "'set' must be an object of variables and values, such as {\"v\":1}");
    set->number++;
    set->assignments.count = set->texts.count = 0;
    ARRAY_RESERVE(set->texts, EVENT_TEXT_MAX + 3 * (size_t)ASSIGNMENT_TEXT_MAX + 1);
    for (const struct json *member = NULL; json_next(object, &member);) {
        bool keyed = member->kind == JSON_OBJECT;
        struct assignment assignment = {0};

        if (scalar_check_name(member->key, "set", error) ||
            (!keyed && read_value(set, member, member->key.chars, &assignment, error)))
            return -EINVAL;

        int variable = catalog_add_variable(catalog, member->key.chars, member->key.length, error);

        if (variable < 0)
            return variable;
        assignment.variable = (uint32_t)variable;
        if (!catalog_has_variable(catalog, process, assignment.variable))
            catalog_declare(catalog, process, assignment.variable);
        if (claim(set, assignment.variable, member, error) ||
            (keyed ? read_keyed(set, catalog, member, assignment.variable, error)
                   : add(set, catalog, assignment, error)))
            return -EINVAL;
    }
    return 0;
}

void set_free(struct set *set)
{
    ARRAY_FREE(set->assignments);
    ARRAY_FREE(set->texts);
    ARRAY_FREE(set->keys);
    ARRAY_FREE(set->last_set_in);
}
