/* cmocka, with the headers that it needs first, and assertions on struct error. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/error.h"

#include <stdlib.h>
#include <string.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

/* cmocka 1.1 does not mark its failures as never returning, so the analyser is told by the abort. */
#define require(condition, ...)                                                                              \
    do {                                                                                                     \
        if (!(condition)) {                                                                                  \
            fail_msg(__VA_ARGS__);                                                                           \
            abort();                                                                                         \
        }                                                                                                    \
    } while (0)

#define assert_ok(call, error) require((call) >= 0, "%s failed: %s", #call, (error)->text)

#define assert_contains(text, part) require(strstr(text, part), "'%s' is not in: %s", part, text)

#define assert_fails_with(call, error, part)                                                                 \
    do {                                                                                                     \
        require((call) < 0, "%s did not fail", #call);                                                       \
        assert_contains((error)->text, part);                                                                \
    } while (0)
