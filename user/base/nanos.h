/* Times and durations, as signed nanoseconds. The two ends of the range stand for the infinities. */
#pragma once

#include "base/error.h"

#include <stdint.h>
#include <time.h>

#define TIME_MIN INT64_MIN
#define TIME_MAX INT64_MAX

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND      INT64_C(1000000000)

/* Sums and differences stop at the ends of the range. */
static inline int64_t time_add(int64_t a, int64_t b)
{
    int64_t sum;

    return __builtin_add_overflow(a, b, &sum) ? (b < 0 ? TIME_MIN : TIME_MAX) : sum;
}

static inline int64_t time_sub(int64_t a, int64_t b)
{
    int64_t difference;

    return __builtin_sub_overflow(a, b, &difference) ? (b < 0 ? TIME_MAX : TIME_MIN) : difference;
}

int64_t time_now(clockid_t clock);

/* "10ms", "-3ms", "1.5s", "0". A value that is not a whole number of nanoseconds is an error. */
int duration_parse(const char *text, int64_t *duration_ns, struct error *error);

/* Returned by value, so that `duration_text(d).text` can be an argument of printf. */
struct time_text {
    char text[48];
};

/* "6 ns", "4.2 ms", "inf": at most four digits, cut towards zero. */
struct time_text duration_text(int64_t duration_ns);

/* RFC 3339 in UTC for a time after 2001; a smaller one comes from a made-up clock, and is "t=45". */
struct time_text instant_text(int64_t time_ns);
