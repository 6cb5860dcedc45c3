/* Each function takes the place to read at, and returns the place after what it read, or NULL to decline.
 * Nothing accepts a newline, so none passes the end of the line. */
#include "trace/lines/plain.h"

#include <emmintrin.h>
#include <string.h>

enum {
    DEPTH_MAX = 8
};

struct scan {
    const char *line;
    char *copy; /* of the line, in which texts get their NULs */
    struct json *next, *end;
};

static inline const char *skip_spaces(const char *at)
{
    while (*at <= ' ' && (*at == ' ' || *at == '\r'))
        at++;
    return at;
}

static const char *cut_text(struct scan *scan, const char *first, const char *end, struct json_text *text)
{
    scan->copy[end - scan->line] = '\0';
    *text = (struct json_text){scan->copy + (first - scan->line), (size_t)(end - first)};
    return end;
}

/* Sixteen bytes at a time, as a loop over single bytes would end at a branch that cannot be predicted. */
static __m128i load(const char *at)
{
    return _mm_loadu_si128((const __m128i *)at);
}

/* The comparisons are signed, so bytes past ASCII are below all others. */
static const char *skip_characters(const char *at)
{
    for (;; at += sizeof(__m128i)) {
        __m128i bytes = load(at);
        int stops = _mm_movemask_epi8(_mm_cmplt_epi8(bytes, _mm_set1_epi8(' ')) |
                                      _mm_cmpeq_epi8(bytes, _mm_set1_epi8('"')) |
                                      _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\\')));

        if (stops)
            return at + __builtin_ctz((unsigned)stops);
    }
}

static const char *skip_digits(const char *at)
{
    for (;; at += sizeof(__m128i)) {
        __m128i bytes = load(at);
        int stops = _mm_movemask_epi8(_mm_cmplt_epi8(bytes, _mm_set1_epi8('0')) |
                                      _mm_cmpgt_epi8(bytes, _mm_set1_epi8('9')));

        if (stops)
            return at + __builtin_ctz((unsigned)stops);
    }
}

static inline const char *scan_string(struct scan *scan, const char *at, struct json_text *text)
{
    if (*at != '"')
        return NULL;

    const char *end = skip_characters(at + 1);

    return *end == '"' ? cut_text(scan, at + 1, end, text) + 1 : NULL;
}

/* A fraction or an exponent is declined by the caller, as what follows a value. */
static const char *scan_integer(struct scan *scan, const char *first, struct json_text *text)
{
    const char *digits = first + (*first == '-');
    const char *end = skip_digits(digits);

    return end == digits || (*digits == '0' && end > digits + 1) ? NULL : cut_text(scan, first, end, text);
}

static const char *scan_word(const char *at, const char *word)
{
    while (*word && *at == *word) {
        at++;
        word++;
    }
    return *word ? NULL : at;
}

static const char *scan_scalar(struct scan *scan, const char *at, struct json *value)
{
    switch (*at) {
    case '"':
        value->kind = JSON_STRING;
        return scan_string(scan, at, &value->text);
    case 't':
        value->kind = JSON_TRUE;
        return scan_word(at, "true");
    case 'f':
        value->kind = JSON_FALSE;
        return scan_word(at, "false");
    case 'n':
        value->kind = JSON_NULL;
        return scan_word(at, "null");
    default:
        value->kind = JSON_NUMBER;
        value->digits = true;
        return scan_integer(scan, at, &value->text);
    }
}

/* `at` is on the bracket that opens `parent`. */
static const char *scan_members(struct scan *scan, const char *at, struct json *parent, int depth)
{
    const char close = *at == '{' ? '}' : ']';

    parent->kind = *at == '{' ? JSON_OBJECT : JSON_ARRAY;
    if (*skip_spaces(at + 1) == close)
        return skip_spaces(at + 1) + 1;
    do {
        if (scan->next == scan->end || depth == DEPTH_MAX)
            return NULL;

        struct json *value = scan->next++;

        *value = (struct json){.span = 1, .key = {"", 0}, .text = {"", 0}};
        at = skip_spaces(at + 1);
        if (close == '}') {
            if (!(at = scan_string(scan, at, &value->key)) || *at != ':')
                return NULL;
            at = skip_spaces(at + 1);
        }
        at = *at == '{' || *at == '[' ? scan_members(scan, at, value, depth + 1)
                                      : scan_scalar(scan, at, value);
        if (!at)
            return NULL;
        at = skip_spaces(at);
    } while (*at == ',');
    parent->span = (uint32_t)(scan->next - parent);
    return *at == close ? at + 1 : NULL;
}

bool plain_scan(struct plain *plain, const char *line, size_t length)
{
    if (*line != '{')
        return false;
    ARRAY_RESERVE(plain->chars, length + JSON_SLACK);

    struct scan scan = {line, memcpy(plain->chars.items, line, length + 1), plain->values + 1,
                        plain->values + PLAIN_VALUES_MAX};

    plain->values[0] = (struct json){.span = 1, .key = {"", 0}, .text = {"", 0}};

    const char *end = scan_members(&scan, line, plain->values, 0);

    return end && skip_spaces(end) == line + length;
}
