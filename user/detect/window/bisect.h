#pragma once

#include <stddef.h>

/* The first `i` in [from, to) for which `holds`, an expression in `i`, is true, or `to`. Once it is true it
 * must stay so. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `i` is being declared */
#define BISECT(i, from, to, holds)                                                                           \
    ({                                                                                                       \
        size_t low_ = (from), high_ = (to);                                                                  \
        while (low_ < high_) {                                                                               \
            size_t i = low_ + (high_ - low_) / 2;                                                            \
            if (holds)                                                                                       \
                high_ = i;                                                                                   \
            else                                                                                             \
                low_ = i + 1;                                                                                \
        }                                                                                                    \
        low_;                                                                                                \
    })
/* NOLINTEND(bugprone-macro-parentheses) */
