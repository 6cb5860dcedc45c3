#pragma once

#include "fuzz.h"

#include "fetch.h"

/* What the probes rely on. */
static inline void fuzz_check_operand(const struct fetch_operand *operand)
{
    FUZZ_REQUIRE(operand->base <= FETCH_RSP || operand->base == FETCH_NO_REGISTER);
    FUZZ_REQUIRE(operand->index <= FETCH_RSP || operand->index == FETCH_NO_REGISTER);
    FUZZ_REQUIRE(operand->index_shift <= 3 && operand->load_count <= FETCH_LOADS_MAX);
    FUZZ_REQUIRE(operand->size >= 1 && operand->size <= 8);
    FUZZ_REQUIRE(operand->bits >= 1 && operand->shift + operand->bits <= 8 * operand->size);
}
