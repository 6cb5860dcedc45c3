#include "base/nanos.h"

#include "base/alloc.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static const struct unit {
    const char *name;
    int64_t ns;
} units[] = {
    {"ns", 1},     {"us", MICROSECOND}, {"µs", MICROSECOND},  {"ms", MILLISECOND},
    {"s", SECOND}, {"m", 60 * SECOND},  {"h", 3600 * SECOND},
};

int64_t time_now(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

int duration_parse(const char *text, int64_t *duration_ns, struct error *error)
{
    enum {
        DIGITS_MAX = 24
    };
    const char *at = text + (*text == '-' || *text == '+');
    __int128 mantissa = 0;
    __int128 scale = 1;
    bool fraction = false;
    int digits = 0;

    for (; isdigit((unsigned char)*at) || (*at == '.' && !fraction); at++) {
        if (*at == '.') {
            fraction = true;
        } else if (++digits <= DIGITS_MAX) {
            mantissa = mantissa * 10 + (*at - '0');
            scale *= fraction ? 10 : 1;
        }
    }
    if (!digits)
        return error_set(error, EINVAL, "'%s' is not a duration; write it like 10ms or 1.5s", text);
    at += *at == ' ';

    int64_t unit_ns = !*at && !mantissa;

    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (!strcmp(at, units[i].name))
            unit_ns = units[i].ns;
    if (!unit_ns)
        return error_set(error, EINVAL, "'%s' needs one of the units ns, us, ms, s, m and h", text);
    mantissa *= unit_ns;
    if (digits > DIGITS_MAX || mantissa / scale >= TIME_MAX)
        return error_set(error, ERANGE, "'%s' is too long; the limit is 292 years", text);
    if (mantissa % scale)
        return error_set(error, EINVAL, "'%s' is not a whole number of nanoseconds", text);
    *duration_ns = (int64_t)(mantissa / scale) * (*text == '-' ? -1 : 1);
    return 0;
}

struct time_text duration_text(int64_t duration_ns)
{
    static const struct unit shown[] = {{"s", SECOND}, {"ms", MILLISECOND}, {"us", MICROSECOND}, {"ns", 1}};
    const char *sign = duration_ns < 0 ? "-" : "";
    const struct unit *unit = shown;
    struct time_text out;

    if (duration_ns == TIME_MAX || duration_ns == TIME_MIN) {
        snprintf(out.text, sizeof(out.text), "%sinf", sign);
        return out;
    }

    int64_t size = imaxabs(duration_ns);

    while (unit->ns > size && unit->ns > 1)
        unit++;

    int length = snprintf(out.text, sizeof(out.text), "%s%" PRId64 ".%03d", sign, size / unit->ns,
                          (int)(size % unit->ns * 1000 / unit->ns));

    for (int64_t whole = size / unit->ns; whole >= 10 && out.text[length - 1] != '.'; whole /= 10)
        length--;
    while (out.text[length - 1] == '0')
        length--;
    length -= out.text[length - 1] == '.';
    snprintf(out.text + length, sizeof(out.text) - (size_t)length, " %s", unit->name);
    return out;
}

struct time_text instant_text(int64_t time_ns)
{
    struct time_text out;
    time_t seconds = time_ns / SECOND;
    struct tm parts;

    if (time_ns == TIME_MIN || time_ns == TIME_MAX) {
        snprintf(out.text, sizeof(out.text), "%s", time_ns < 0 ? "the beginning" : "the end");
    } else if (seconds < 1000000000 || !gmtime_r(&seconds, &parts)) {
        snprintf(out.text, sizeof(out.text), "t=%" PRId64, time_ns);
    } else {
        size_t length = strftime(out.text, sizeof(out.text), "%FT%T", &parts);

        snprintf(out.text + length, sizeof(out.text) - length, ".%09dZ", (int)(time_ns % SECOND));
    }
    return out;
}
