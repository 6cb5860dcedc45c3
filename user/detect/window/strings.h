/* The texts behind the strings that rows hold as codes, so that a finding can show them. Those that nothing
 * refers to any more are swept out. A zeroed table is empty. */
#pragma once

#include "predicate/syntax.h"

struct string {
    char *text; /* NULL if the place is vacant */
    bool marked;
};

struct strings {
    ARRAY(struct string) all; /* by number, less 1 */
    ARRAY(uint32_t) vacant;
    struct map by_code;
    size_t marks, sweep_cost;
};

/* Returns the string's number, from 1, which it keeps until a sweep finds it unmarked. */
uint32_t strings_add(struct strings *strings, const char *text, int64_t code);
bool strings_have(const struct strings *strings, const char *text);

/* NULL for 0. */
static inline const char *strings_text(const struct strings *strings, uint32_t number)
{
    return number ? strings->all.items[number - 1].text : NULL;
}

/* Whether enough have come to pay for marking and sweeping. */
bool strings_are_crowded(const struct strings *strings);
void strings_mark(struct strings *strings, uint32_t number);

/* Drops all but the marked ones and those in `kept`. */
void strings_sweep(struct strings *strings, const struct names *kept);
void strings_free(struct strings *strings);
