/* Hashes. They are stable across runs, hosts and releases, so they may be stored. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint64_t hash_bytes(const void *bytes, size_t size);

/* Wide enough to stand for the bytes. */
struct wide_hash {
    uint64_t high, low;
};

struct wide_hash hash_bytes_widely(const void *bytes, size_t size);

/* A bijection that spreads every bit (the finaliser of Steele, Lea and Flood's SplitMix). */
static inline uint64_t hash_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31);
}

static inline uint64_t hash_pair(uint64_t a, uint64_t b)
{
    return hash_mix(a * 0x9e3779b97f4a7c15U + b);
}
