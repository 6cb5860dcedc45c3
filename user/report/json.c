#include "report/json.h"

#include "base/escape.h"
#include "base/nanos.h"
#include "trace/lines/printer.h"

#include <inttypes.h>
#include <stdlib.h>

void json_key(struct json *json, const char *key)
{
    if (json->after_value)
        fputc(',', json->out);
    if (key) {
        escape_json(json->out, key);
        fputc(':', json->out);
    }
    json->after_value = true;
}

void json_open(struct json *json, const char *key, char bracket)
{
    json_key(json, key);
    fputc(bracket, json->out);
    json->after_value = false;
}

void json_close(struct json *json, char bracket)
{
    fputc(bracket, json->out);
    json->after_value = true;
}

void json_string(struct json *json, const char *key, const char *text)
{
    json_key(json, key);
    if (text)
        escape_json(json->out, text);
    else
        fputs("null", json->out);
}

void json_take(struct json *json, const char *key, char *text)
{
    json_string(json, key, text);
    free(text);
}

void json_digits(struct json *json, const char *key, int64_t value)
{
    json_key(json, key);
    fprintf(json->out, "\"%" PRId64 "\"", value);
}

void json_integer(struct json *json, const char *key, int64_t value)
{
    json_key(json, key);
    fprintf(json->out, "%" PRId64, value);
}

void json_count(struct json *json, const char *key, uint64_t count)
{
    json_key(json, key);
    fprintf(json->out, "%" PRIu64, count);
}

void json_boolean(struct json *json, const char *key, bool value)
{
    json_key(json, key);
    fputs(value ? "true" : "false", json->out);
}

void json_time(struct json *json, const char *key, int64_t time_ns)
{
    if (time_ns == TIME_MIN || time_ns == TIME_MAX)
        json_string(json, key, NULL);
    else
        json_integer(json, key, time_ns);
}

void json_set(struct json *json, const char *key, const struct catalog *catalog,
              const struct assignment *assignments, size_t count)
{
    struct bytes text = {0};

    line_put_set(&text, catalog, assignments, count);
    json_key(json, key);
    fwrite(text.items, 1, text.count, json->out);
    ARRAY_FREE(text);
}
