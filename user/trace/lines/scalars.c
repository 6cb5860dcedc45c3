#include "trace/lines/scalars.h"

#include "base/nanos.h"
#include "trace/catalog.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>

enum exactness {
    EXACT,
    FRACTIONAL,
    TOO_LARGE,
    NOT_A_NUMBER,
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static const char *skip_digits(const char *at)
{
    while (is_digit(*at))
        at++;
    return at;
}

/* Eight characters as a number, all at once (after Lemire, "Number Parsing at a Gigabyte per Second"). */
static bool take_eight_digits(const char *at, uint64_t *number)
{
    uint64_t word;

    memcpy(&word, at, sizeof(word));
    word = le64toh(word) ^ 0x3030303030303030U;
    if ((word | (word + 0x0606060606060606U)) & 0xf0f0f0f0f0f0f0f0U)
        return false;
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffU;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffU;
    *number = *number * 100000000 + (uint32_t)(word * 10000 + (word >> 32));
    return true;
}

/* The usual case: nothing but digits, which fit. */
static bool parse_digits(struct json_text text, int64_t *value)
{
    const char *at = text.chars, *end = at + text.length;
    uint64_t number = 0;

    if (!text.length || text.length > 19)
        return false;
    while (end - at >= 8 && take_eight_digits(at, &number))
        at += 8;
    while (is_digit(*at))
        number = number * 10 + (uint64_t)(*at++ - '0');
    if (at != end || number > INT64_MAX)
        return false;
    *value = (int64_t)number;
    return true;
}

/* Decimal text, with a fraction and an exponent if it likes, without going through floating point. */
static enum exactness parse_decimal(struct json_text text, int64_t *value)
{
    const uint64_t most = (uint64_t)INT64_MAX + (*text.chars == '-');
    const char *first = text.chars + (*text.chars == '-');
    const char *point = skip_digits(first);
    const char *last = *point == '.' ? skip_digits(point + 1) : point;
    const char *end = last;
    int64_t places = point - first; /* the digits that come before the point, once it has been moved */
    uint64_t size = 0;

    if ((*last == 'e' || *last == 'E') && is_digit(last[1 + (last[1] == '-' || last[1] == '+')])) {
        end = skip_digits(last + 2);
        places = time_add(places, strtoll(last + 1, NULL, 10));
    }
    if (point == first || end != text.chars + text.length)
        return NOT_A_NUMBER;
    for (const char *at = first; at < last || (places > 0 && size); at += at < last) {
        if (at == point && at < last)
            continue;

        unsigned digit = at < last ? (unsigned)(*at - '0') : 0;

        if (places <= 0 && digit)
            return FRACTIONAL;
        if (places <= 0)
            continue;
        if (size > INT64_MAX / 10 || (size = size * 10 + digit) > most)
            return TOO_LARGE;
        places--;
    }
    *value = (int64_t)(*text.chars == '-' ? 0 - size : size);
    return EXACT;
}

static enum exactness parse_whole(struct json_text text, int64_t *value)
{
    return parse_digits(text, value) ? EXACT : parse_decimal(text, value);
}

static int read_whole(const struct json *json, const char *what, const char *expected, int64_t *value,
                      struct error *error)
{
    switch (parse_whole(json->text, value)) {
    case EXACT:
        return 0;
    case FRACTIONAL:
        return error_set(error, EINVAL, "'%s' is %.40s, which has a fractional part; it must be %s", what,
                         json->text.chars, expected);
    case TOO_LARGE:
        return error_set(error, ERANGE, "'%s' is %.40s, which does not fit in a signed 64-bit integer", what,
                         json->text.chars);
    default:
        if (json->kind == JSON_STRING)
            return error_set(error, EINVAL, "'%s' is the string \"%.40s\"; it must be %s", what,
                             json->text.chars, expected);
        return error_set(error, EINVAL, "'%s' must be %s", what, expected);
    }
}

int scalar_integer(const struct json *json, const char *what, int64_t *value, struct error *error)
{
    return read_whole(json, what, "an integer", value, error);
}

bool scalar_text_to_integer(const char *text, int64_t *value)
{
    return parse_whole((struct json_text){text, strlen(text)}, value) == EXACT;
}

int scalar_value(const struct json *json, const char *what, int64_t *value, struct error *error)
{
    *value = json->kind == JSON_TRUE;
    if (json->kind == JSON_TRUE || json->kind == JSON_FALSE)
        return 0;
    return read_whole(json, what, "an integer, true or false", value, error);
}

/* Each of these moves on only if it finds what it wants. */
static bool take_char(const char **at, const char *choices)
{
    bool found = **at && strchr(choices, **at);

    *at += found;
    return found;
}

static bool take_field(const char **at, int digits, int most, int *value)
{
    if (skip_digits(*at) - *at < digits)
        return false;
    for (*value = 0; digits--; ++*at)
        *value = *value * 10 + (**at - '0');
    return *value <= most;
}

static bool take_date_and_time(const char **at, int64_t *seconds)
{
    struct tm parts = {0};
    int second = 0;

    if (!take_field(at, 4, 9999, &parts.tm_year) || !take_char(at, "-") ||
        !take_field(at, 2, 12, &parts.tm_mon) || !take_char(at, "-") ||
        !take_field(at, 2, 31, &parts.tm_mday) || !take_char(at, "Tt ") ||
        !take_field(at, 2, 23, &parts.tm_hour) || !take_char(at, ":") ||
        !take_field(at, 2, 59, &parts.tm_min) || !take_char(at, ":") || !take_field(at, 2, 60, &second))
        return false;
    parts.tm_year -= 1900;

    int month = --parts.tm_mon;

    *seconds = timegm(&parts) + second;
    /* timegm turns 30 February into a day of March. */
    return parts.tm_mon == month;
}

static bool take_zone(const char **at, int64_t *seconds)
{
    int hours = 0;
    int minutes = 0;

    take_char(at, " ");
    if (!strcmp(*at, "UTC")) {
        *at += 3;
        return true;
    }

    int sign = **at == '-' ? -1 : 1;

    if (take_char(at, "Zz"))
        return true;
    if (!take_char(at, "+-") || !take_field(at, 2, 23, &hours) ||
        ((take_char(at, ":") || **at) && !take_field(at, 2, 59, &minutes)))
        return false;
    *seconds -= sign * (hours * 3600 + minutes * 60);
    return true;
}

/* Returns what is wrong with it, or NULL. */
static const char *parse_rfc3339(struct json_text text, int64_t *time_ns)
{
    static const char *const malformed =
        "is neither nanoseconds nor an RFC 3339 time, like 2024-05-01T12:00:00.5Z";
    const char *at = text.chars;
    int64_t seconds;
    int64_t fraction_ns = 0;

    if (!take_date_and_time(&at, &seconds))
        return malformed;
    if (take_char(&at, ".,")) {
        for (int64_t unit = SECOND / 10; is_digit(*at); at++, unit /= 10) {
            if (!unit && *at != '0')
                return "has a fractional nanosecond";
            fraction_ns += unit * (*at - '0');
        }
    }
    if (!*at)
        return "has no time zone; add Z for UTC, or an offset such as +02:00";
    if (!take_zone(&at, &seconds) || at != text.chars + text.length)
        return malformed;
    if (__builtin_add_overflow((__int128)seconds * SECOND, fraction_ns, time_ns))
        return "lies outside the years 1678 to 2261";
    return NULL;
}

int scalar_time(const struct json *json, const char *what, int64_t *time_ns, struct error *error)
{
    if (json->kind == JSON_STRING && parse_whole(json->text, time_ns) == NOT_A_NUMBER) {
        const char *fault = parse_rfc3339(json->text, time_ns);

        if (fault)
            return error_set(error, EINVAL, "'%s' is \"%.60s\", which %s", what, json->text.chars, fault);
    } else if (read_whole(json, what, "whole nanoseconds (seconds times 1e9) or an RFC 3339 time", time_ns,
                          error)) {
        return -EINVAL;
    }
    if (*time_ns == TIME_MIN || *time_ns == TIME_MAX)
        return error_set(error, ERANGE, "'%s' is %.60s, which is reserved to mean infinity", what,
                         json->text.chars);
    return 0;
}

int scalar_stamp(const struct json *json, const char *what, struct stamp *stamp, struct error *error)
{
    int64_t c = -1;

    if (json->kind != JSON_ARRAY || json->span != 3 || parse_whole(json[2].text, &c) != EXACT || c < 0)
        return error_set(error, EINVAL, "'%s' must be [l, c]: a time and a count from 0, such as [45, 0]",
                         what);
    stamp->c = (uint64_t)c;
    return scalar_time(&json[1], what, &stamp->l, error);
}

int scalar_check_name(struct json_text name, const char *what, struct error *error)
{
    if (name.length > CATALOG_NAME_MAX)
        return error_set(error, E2BIG, "'%s' has a name of %zu bytes; the limit is %d", what, name.length,
                         CATALOG_NAME_MAX);
    if (!name.length || strlen(name.chars) != name.length)
        return error_set(error, EINVAL, "'%s' has a name that %s", what,
                         name.length ? "holds a NUL" : "is empty");
    return 0;
}

int scalar_name(const struct json *json, const char *what, struct scalar_name *name, struct error *error)
{
    int64_t number;

    if (json->kind != JSON_STRING && json->kind != JSON_NUMBER)
        return error_set(error, EINVAL, "'%s' must be one name: a string or a number", what);
    name->text = json->text;
    if (json->digits && json->text.length <= CATALOG_NAME_MAX)
        return 0;
    if (json->kind == JSON_NUMBER && strpbrk(json->text.chars, ".eE") &&
        parse_whole(json->text, &number) == EXACT)
        name->text = (struct json_text){
            name->digits, (size_t)snprintf(name->digits, sizeof(name->digits), "%" PRId64, number)};
    return scalar_check_name(name->text, what, error);
}
