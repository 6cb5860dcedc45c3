/* The functions among which an IFUNC's resolver chooses, read from its code. */
#pragma once

#include "target/x86/code.h"

enum {
    CHOICES_MAX = 31
};

struct choices {
    uint64_t addresses[CHOICES_MAX];
    size_t count;
};

/* False unless every path provably returns one of them. */
bool choices_find(const struct code *resolver, struct choices *choices);
