/* A short cut past yajl, at several times its speed, for the lines that programs write: one small object in
 * ASCII, with no escapes and no numbers but integers. It gives what yajl would, or declines; it never judges
 * a line. */
#pragma once

#include "trace/bytes.h"
#include "trace/lines/json.h"

enum {
    PLAIN_VALUES_MAX = 256
};

/* A zeroed one is ready. Its owner frees `chars`. */
struct plain {
    struct json values[PLAIN_VALUES_MAX];
    struct bytes chars;
};

/* `line[length]` is its newline, and JSON_SLACK bytes can be read from there. If it returns true, the object
 * is in `values`. */
bool plain_scan(struct plain *plain, const char *line, size_t length);
