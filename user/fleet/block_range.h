/* Consecutive whole blocks of one recording, back to back, which is what one NATS message holds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK_RANGE_MAX = 512 * 1024 /* any one block fits */
};

struct block_range {
    size_t size; /* 0 if there is no block */
    uint64_t uid, first_number, last_number;
    bool ends_recording;
};

/* The blocks at the front of the bytes, up to `limit` bytes of them or to the first that is not sound. */
struct block_range block_range_measure(const uint8_t *bytes, size_t size, size_t limit);
