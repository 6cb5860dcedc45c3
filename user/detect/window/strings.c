#include "detect/window/strings.h"

enum {
    UNSWEPT_LEAST = 1024,
    MARKS_PER_STRING = 16, /* so many marks cost as much as adding one */
};

uint32_t strings_add(struct strings *strings, const char *text, int64_t code)
{
    uint64_t number = map_get(&strings->by_code, (uint64_t)code, 0);

    if (number != MAP_ABSENT)
        return (uint32_t)number;
    number = strings->vacant.count ? strings->vacant.items[--strings->vacant.count] : strings->all.count + 1;
    ARRAY_EXTEND_TO(strings->all, number);
    strings->all.items[number - 1] = (struct string){.text = xstrdup(text)};
    map_put(&strings->by_code, (uint64_t)code, 0, number);
    return (uint32_t)number;
}

bool strings_have(const struct strings *strings, const char *text)
{
    return map_get(&strings->by_code, (uint64_t)string_code(text), 0) != MAP_ABSENT;
}

bool strings_are_crowded(const struct strings *strings)
{
    return strings->by_code.count > strings->sweep_cost + UNSWEPT_LEAST;
}

void strings_mark(struct strings *strings, uint32_t number)
{
    strings->marks++;
    if (number)
        strings->all.items[number - 1].marked = true;
}

void strings_sweep(struct strings *strings, const struct names *kept)
{
    ARRAY_FOR_EACH (string, strings->all) {
        if (string->text && !string->marked &&
            names_find(kept, string->text, strlen(string->text)) == NAME_NONE) {
            ARRAY_PUSH(strings->vacant,
                       (uint32_t)map_remove(&strings->by_code, (uint64_t)string_code(string->text), 0));
            free(string->text);
            string->text = NULL;
        }
        string->marked = false;
    }
    strings->sweep_cost =
        2 * strings->by_code.count + (strings->marks + strings->all.count) / MARKS_PER_STRING;
    strings->marks = 0;
}

void strings_free(struct strings *strings)
{
    ARRAY_FOR_EACH (string, strings->all)
        free(string->text);
    ARRAY_FREE(strings->all);
    ARRAY_FREE(strings->vacant);
    map_free(&strings->by_code);
}
