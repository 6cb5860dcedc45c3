/* Seeded random numbers that are the same on every machine (SplitMix64). Not for secrets. */
#pragma once

#include "base/hash.h"

#include <stdbool.h>

struct rng {
    uint64_t state; /* the seed, at first */
};

static inline uint64_t rng_next(struct rng *rng)
{
    return hash_mix(rng->state += 0x9e3779b97f4a7c15U);
}

/* In [0, bound). */
static inline uint64_t rng_below(struct rng *rng, uint64_t bound)
{
    return (uint64_t)(((unsigned __int128)rng_next(rng) * bound) >> 64);
}

/* In [0, 1). */
static inline double rng_unit(struct rng *rng)
{
    return (double)(rng_next(rng) >> 11) * 0x1p-53;
}

static inline bool rng_chance(struct rng *rng, double probability)
{
    return rng_unit(rng) < probability;
}
