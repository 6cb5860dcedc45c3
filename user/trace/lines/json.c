#include "trace/lines/json.h"

#include "base/array.h"
#include "trace/lines/plain.h"

#include <inttypes.h>
#include <sys/param.h>
#include <yajl/yajl_parse.h>

enum {
    SHOWN_BYTES = 24
};

struct json_splitter {
    struct json_sink *sink;
    yajl_handle parser;
    struct error *error;
    int status;

    uint64_t line, object_line;
    bool at_line_start, in_outer_array;
    size_t bytes_since_object;

    ARRAY(struct json) values;
    uint32_t open[JSON_DEPTH_MAX];
    size_t depth;
    struct json_text key;
    /* The values point into these, so a full one is set aside until the object ends, rather than grown. */
    ARRAY(char) chars;
    ARRAY(char *) full_chars;

    struct plain plain;
};

/* yajl's callbacks return false to stop it. */
static bool stop_unless_ok(struct json_splitter *splitter, int status)
{
    splitter->status = status;
    return !status;
}

static struct json_text keep(struct json_splitter *splitter, const void *chars, size_t length)
{
    if (splitter->chars.count + length + JSON_SLACK > splitter->chars.capacity) {
        ARRAY_PUSH(splitter->full_chars, splitter->chars.items);
        splitter->chars.items = NULL;
        splitter->chars.count = 0;
        ARRAY_RESERVE(splitter->chars, length + JSON_SLACK);
    }

    char *copy = memcpy(splitter->chars.items + splitter->chars.count, chars, length);

    copy[length] = '\0';
    splitter->chars.count += length + 1;
    return (struct json_text){copy, length};
}

static void forget_object(struct json_splitter *splitter)
{
    while (splitter->full_chars.count)
        free(splitter->full_chars.items[--splitter->full_chars.count]);
    splitter->values.count = splitter->chars.count = splitter->bytes_since_object = 0;
    splitter->object_line = 0;
}

static bool add_value(struct json_splitter *splitter, enum json_kind kind)
{
    if (!splitter->depth && kind != JSON_OBJECT)
        return stop_unless_ok(splitter, error_set(splitter->error, EINVAL,
                                                  "an event must be a JSON object, such as "
                                                  "{\"proc\":\"p1\",\"t\":45,\"set\":{\"v\":1}}"));
    ARRAY_PUSH(splitter->values, (struct json){kind, false, 1, splitter->key, {"", 0}});
    splitter->key = (struct json_text){"", 0};
    return true;
}

static bool add_text(struct json_splitter *splitter, enum json_kind kind, const void *chars, size_t length)
{
    if (!add_value(splitter, kind))
        return false;
    ARRAY_LAST(splitter->values).text = keep(splitter, chars, length);
    return true;
}

static bool open_value(struct json_splitter *splitter, enum json_kind kind)
{
    if (!splitter->depth && kind == JSON_ARRAY && !splitter->in_outer_array)
        return splitter->in_outer_array = true;
    if (splitter->depth == JSON_DEPTH_MAX)
        return stop_unless_ok(splitter,
                              error_set(splitter->error, E2BIG,
                                        "nested more than %d deep, which is the limit", JSON_DEPTH_MAX));
    if (!add_value(splitter, kind))
        return false;
    if (!splitter->depth)
        splitter->object_line = splitter->line;
    splitter->open[splitter->depth++] = (uint32_t)splitter->values.count - 1;
    return true;
}

static int on_close(void *context)
{
    struct json_splitter *splitter = context;

    if (!splitter->depth) {
        splitter->in_outer_array = false;
        return true;
    }

    uint32_t first = splitter->open[--splitter->depth];

    splitter->values.items[first].span = (uint32_t)splitter->values.count - first;
    if (splitter->depth)
        return true;
    if (!stop_unless_ok(splitter, splitter->sink->take(splitter->sink, splitter->values.items,
                                                       splitter->object_line, splitter->error)))
        return false;
    forget_object(splitter);
    return true;
}

static int on_null(void *context)
{
    return add_value(context, JSON_NULL);
}

static int on_boolean(void *context, int value)
{
    return add_value(context, value ? JSON_TRUE : JSON_FALSE);
}

static int on_number(void *context, const char *chars, size_t length)
{
    return add_text(context, JSON_NUMBER, chars, length);
}

static int on_string(void *context, const unsigned char *chars, size_t length)
{
    return add_text(context, JSON_STRING, chars, length);
}

static int on_key(void *context, const unsigned char *chars, size_t length)
{
    struct json_splitter *splitter = context;

    splitter->key = keep(splitter, chars, length);
    return true;
}

static int on_object(void *context)
{
    return open_value(context, JSON_OBJECT);
}

static int on_array(void *context)
{
    return open_value(context, JSON_ARRAY);
}

struct json_splitter *json_splitter_new(struct json_sink *sink)
{
    static const yajl_callbacks callbacks = {
        .yajl_null = on_null,
        .yajl_boolean = on_boolean,
        .yajl_number = on_number,
        .yajl_string = on_string,
        .yajl_start_map = on_object,
        .yajl_map_key = on_key,
        .yajl_end_map = on_close,
        .yajl_start_array = on_array,
        .yajl_end_array = on_close,
    };
    struct json_splitter *splitter = NEW(struct json_splitter);

    *splitter = (struct json_splitter){
        .sink = sink,
        .parser = yajl_alloc(&callbacks, NULL, splitter),
        .line = 1,
        .at_line_start = true,
        .key = {"", 0},
    };
    if (!splitter->parser)
        alloc_failed();
    yajl_config(splitter->parser, yajl_allow_multiple_values, 1);
    return splitter;
}

/* `text` is the piece that yajl stopped in. */
static int explain(struct json_splitter *splitter, const uint8_t *text, size_t size, struct error *error)
{
    if (splitter->status)
        return splitter->status;

    unsigned char *message = yajl_get_error(splitter->parser, 0, NULL, 0);
    const char *colon = strchr((const char *)message, ':');
    const char *cause = colon ? colon + 2 : (const char *)message;
    size_t from = MIN(yajl_get_bytes_consumed(splitter->parser), size);
    char near[SHOWN_BYTES + 1] = "";

    from -= from > 0;
    memcpy(near, text + from, MIN(size - from, (size_t)SHOWN_BYTES));
    near[strcspn(near, "\r\n")] = '\0';
    if ((*near == '}' || *near == ']') &&
        (strstr(cause, "invalid object key") || strstr(cause, "unallowed token")))
        cause = "a value is missing before it, as after a trailing comma";

    int length = (int)strcspn(cause, "\n");

    length -= length && cause[length - 1] == '.';
    if (strstr(cause, "UTF8"))
        error_format(error, "the text is not UTF-8; save the file as UTF-8");
    else if (json_splitter_line(splitter) != splitter->line)
        error_format(error,
                     "the object that begins here is not valid JSON by line %" PRIu64 ", near '%s': %.*s",
                     splitter->line, near, length, cause);
    else
        error_format(error, "not valid JSON near %s%s%s: %.*s", *near ? "'" : "the end of the line", near,
                     *near ? "'" : "", length, cause);
    yajl_free_error(splitter->parser, message);
    return -EINVAL;
}

/* Between objects yajl holds nothing back at the end of a line, so it need not see the next. */
static bool take_plain_line(struct json_splitter *splitter, const uint8_t *text, const uint8_t *newline,
                            const uint8_t *end)
{
    if (!newline || end - newline < JSON_SLACK || !splitter->at_line_start || splitter->depth ||
        splitter->in_outer_array ||
        !plain_scan(&splitter->plain, (const char *)text, (size_t)(newline - text)))
        return false;
    splitter->status =
        splitter->sink->take(splitter->sink, splitter->plain.values, splitter->line, splitter->error);
    splitter->bytes_since_object = 0;
    return true;
}

/* yajl does not count lines, so it is given one at a time. */
int json_splitter_feed(struct json_splitter *splitter, const uint8_t *text, size_t size, struct error *error)
{
    splitter->error = error;
    for (const uint8_t *end = text + size; text < end;) {
        const uint8_t *newline = memchr(text, '\n', (size_t)(end - text));
        const uint8_t *next = newline ? newline + 1 : end;

        /* Files that were joined with cat keep their byte-order marks. */
        if (splitter->at_line_start && next - text >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
            text += 3;
        splitter->bytes_since_object += (size_t)(next - text);
        if (splitter->bytes_since_object > JSON_OBJECT_BYTES_MAX)
            return error_set(error, E2BIG, "the line is longer than %d MiB, which is the limit",
                             JSON_OBJECT_BYTES_MAX >> 20);
        if (take_plain_line(splitter, text, newline, end)
                ? splitter->status != 0
                : yajl_parse(splitter->parser, text, (size_t)(next - text)) != yajl_status_ok)
            return explain(splitter, text, (size_t)(next - text), error);
        splitter->at_line_start = newline;
        splitter->line += newline != NULL;
        text = next;
    }
    return 0;
}

int json_splitter_finish(struct json_splitter *splitter, struct error *error)
{
    static const uint8_t probe[] = "\n[]";

    splitter->error = error;
    if (splitter->depth || splitter->in_outer_array)
        return error_set(error, EINVAL, "the text ends inside %s; was the file cut short?",
                         splitter->depth ? "this object" : "the array of events");
    /* yajl_complete_parse overlooks an unfinished token after a whole value. One more value brings it out. */
    if (yajl_parse(splitter->parser, probe, sizeof(probe) - 1) != yajl_status_ok)
        return explain(splitter, probe, 0, error);
    return 0;
}

uint64_t json_splitter_line(const struct json_splitter *splitter)
{
    return splitter->object_line ? splitter->object_line : splitter->line;
}

void json_splitter_free(struct json_splitter *splitter)
{
    if (!splitter)
        return;
    yajl_free(splitter->parser);
    forget_object(splitter);
    ARRAY_FREE(splitter->values);
    ARRAY_FREE(splitter->chars);
    ARRAY_FREE(splitter->full_chars);
    ARRAY_FREE(splitter->plain.chars);
    free(splitter);
}
