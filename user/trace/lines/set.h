/* Reads the "set" of a trace line: integers, strings, and objects of them by key. */
#pragma once

#include "trace/bytes.h"
#include "trace/catalog.h"
#include "trace/lines/json.h"

/* A zeroed one is ready. */
struct set {
    ARRAY(struct assignment) assignments; /* valid until the next read */

    struct bytes texts;
    ARRAY(const char *) keys;
    uint64_t number;             /* counts the reads */
    ARRAY(uint64_t) last_set_in; /* two for each variable: without keys, and with */
};

/* Also declares the variables and their kinds. */
int set_read(struct set *set, struct catalog *catalog, uint32_t process, const struct json *object,
             struct error *error);
void set_free(struct set *set);

/* Whether a string value would be read as an integer. To stay a string it is written as ["7"]. */
bool set_takes_for_integer(const char *text);
