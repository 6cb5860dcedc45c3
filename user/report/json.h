/* Writes compact JSON and keeps track of its commas. `key` is NULL inside an array and at the top. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct json {
    FILE *out;
    bool after_value;
};

/* `bracket` is one of {[ and then one of ]}. */
void json_open(struct json *json, const char *key, char bracket);
void json_close(struct json *json, char bracket);

/* NULL is written as null. */
void json_string(struct json *json, const char *key, const char *text);

/* Frees the text. */
void json_take(struct json *json, const char *key, char *text);

void json_integer(struct json *json, const char *key, int64_t value);
void json_count(struct json *json, const char *key, uint64_t count);
void json_boolean(struct json *json, const char *key, bool value);

/* As a string, for readers whose numbers have fewer than 64 bits. */
void json_digits(struct json *json, const char *key, int64_t value);

/* A time or a duration; the infinities are null. */
void json_time(struct json *json, const char *key, int64_t time_ns);

struct assignment;
struct catalog;

/* Values with their keys and strings, as a trace line has them under "set". */
void json_set(struct json *json, const char *key, const struct catalog *catalog,
              const struct assignment *assignments, size_t count);

/* Starts a value, which the caller then writes to the stream. */
void json_key(struct json *json, const char *key);
