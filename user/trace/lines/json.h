/* Splits JSON text into its objects, whether they stand one to a line, spread over lines, or in one array.
 * Each is handed over as a flat tree in which numbers are still text, so that nothing is rounded. */
#pragma once

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    JSON_OBJECT_BYTES_MAX = 4 << 20,
    JSON_DEPTH_MAX = 64,
    JSON_SLACK = 16, /* so many bytes can be read from the start of any key */
};

enum json_kind {
    JSON_NULL,
    JSON_FALSE,
    JSON_TRUE,
    JSON_NUMBER,
    JSON_STRING,
    JSON_ARRAY,
    JSON_OBJECT,
};

/* It ends in NUL, and may hold one earlier. */
struct json_text {
    const char *chars;
    size_t length;
};

struct json {
    enum json_kind kind;
    bool digits;           /* it is known to be a number with no fraction or exponent */
    uint32_t span;         /* this value and all inside it, which follow it in memory */
    struct json_text key;  /* empty unless it is a member of an object */
    struct json_text text; /* empty unless it is a number or a string */
};

/* Moves `child`, which starts as NULL, to the next element or member; false after the last. */
static inline bool json_next(const struct json *parent, const struct json **child)
{
    *child = *child ? *child + (*child)->span : parent + 1;
    return *child < parent + parent->span;
}

/* Embedded in whoever takes the objects, which are valid during the call. */
struct json_sink {
    int (*take)(struct json_sink *sink, const struct json *object, uint64_t line, struct error *error);
};

struct json_splitter;

struct json_splitter *json_splitter_new(struct json_sink *sink);
int json_splitter_feed(struct json_splitter *splitter, const uint8_t *text, size_t size, struct error *error);
int json_splitter_finish(struct json_splitter *splitter, struct error *error);

/* Where the object being read began, or else the line being read: the line to name in an error. */
uint64_t json_splitter_line(const struct json_splitter *splitter);

void json_splitter_free(struct json_splitter *splitter);
