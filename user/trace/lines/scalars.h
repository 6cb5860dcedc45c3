/* The integers, times, stamps and names of trace lines, read exactly. `what` names the value in errors. */
#pragma once

#include "trace/event.h"
#include "trace/lines/json.h"

/* A number that is whole, however it is written: 1, 1.0, 1e3, "1". */
int scalar_integer(const struct json *json, const char *what, int64_t *value, struct error *error);

bool scalar_text_to_integer(const char *text, int64_t *value);

/* The same, or a Boolean. */
int scalar_value(const struct json *json, const char *what, int64_t *value, struct error *error);

/* Nanoseconds as a number or a string of digits, or an RFC 3339 time. */
int scalar_time(const struct json *json, const char *what, int64_t *time_ns, struct error *error);

/* [l, c]. */
int scalar_stamp(const struct json *json, const char *what, struct stamp *stamp, struct error *error);

/* Not empty, without NUL, and within the limit. */
int scalar_check_name(struct json_text name, const char *what, struct error *error);

/* A string, or a whole number, whose digits are then put in `digits`. */
struct scalar_name {
    struct json_text text;
    char digits[24];
};

int scalar_name(const struct json *json, const char *what, struct scalar_name *name, struct error *error);
