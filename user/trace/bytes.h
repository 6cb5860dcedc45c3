/* Byte buffers, and the little-endian and variable-length integers that recordings are made of. */
#pragma once

#include "base/array.h"

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    VARINT_MAX = 10
};

/* An ARRAY(uint8_t) with a name. */
struct bytes {
    uint8_t *items;
    size_t count, capacity;
};

static inline void bytes_add(struct bytes *bytes, const void *data, size_t size)
{
    ARRAY_RESERVE(*bytes, bytes->count + size);
    if (size)
        memcpy(bytes->items + bytes->count, data, size);
    bytes->count += size;
}

static inline void bytes_drop_front(struct bytes *bytes, size_t size)
{
    bytes->count -= size;
    if (size && bytes->count)
        memmove(bytes->items, bytes->items + size, bytes->count);
}

/* Seven bits a byte, lowest first; the top bit says that more follow. */
static inline uint8_t *put_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)value | 0x80;
    *at++ = (uint8_t)value;
    return at;
}

/* For several puts in a row: where they begin, with room for `size` bytes, and then where they ended. */
static inline uint8_t *bytes_open(struct bytes *bytes, size_t size)
{
    ARRAY_RESERVE(*bytes, bytes->count + size);
    return bytes->items + bytes->count;
}

static inline void bytes_close(struct bytes *bytes, const uint8_t *end)
{
    bytes->count = (size_t)(end - bytes->items);
}

static inline void bytes_add_varint(struct bytes *bytes, uint64_t value)
{
    bytes_close(bytes, put_varint(bytes_open(bytes, VARINT_MAX), value));
}

/* A two's complement number or difference, folded so that small ones of either sign are short. */
static inline uint64_t fold_signed(uint64_t value)
{
    return value << 1 ^ (0 - (value >> 63));
}

static inline void bytes_add_signed(struct bytes *bytes, uint64_t value)
{
    bytes_add_varint(bytes, fold_signed(value));
}

static inline void bytes_add_u64(struct bytes *bytes, uint64_t value)
{
    value = htole64(value);
    bytes_add(bytes, &value, sizeof(value));
}

/* Reads within bounds. Past them it gives zeros and sets `failed`, so one check can follow many reads. */
struct cursor {
    const uint8_t *at, *end;
    bool failed;
};

static inline struct cursor cursor_over(const uint8_t *bytes, size_t size)
{
    return (struct cursor){bytes, bytes + size, false};
}

static inline size_t cursor_left(const struct cursor *cursor)
{
    return (size_t)(cursor->end - cursor->at);
}

static inline uint64_t cursor_varint(struct cursor *cursor)
{
    uint64_t value = 0;

    if (__builtin_expect(cursor->at < cursor->end && *cursor->at < 0x80, 1))
        return *cursor->at++;
    for (int shift = 0; shift < 64 && cursor->at < cursor->end; shift += 7) {
        uint8_t byte = *cursor->at++;

        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    cursor->failed = true;
    return 0;
}

/* The same, without a branch on the length, for numbers whose length is hard to predict. */
static inline uint64_t cursor_wide_varint(struct cursor *cursor)
{
    uint64_t word;

    if (__builtin_expect(cursor_left(cursor) < sizeof(word), 0))
        return cursor_varint(cursor);
    memcpy(&word, cursor->at, sizeof(word));
    word = le64toh(word);

    uint64_t stops = ~word & 0x8080808080808080U;

    if (__builtin_expect(!stops, 0))
        return cursor_varint(cursor);
    cursor->at += __builtin_ctzll(stops) / 8 + 1;
    word &= stops ^ (stops - 1);
    word = (word & 0x007f007f007f007fU) | (word & 0x7f007f007f007f00U) >> 1;
    word = (word & 0x00003fff00003fffU) | (word & 0x3fff00003fff0000U) >> 2;
    return (word & 0x000000000fffffffU) | (word & 0x0fffffff00000000U) >> 4;
}

static inline uint64_t unfold_signed(uint64_t folded)
{
    return folded >> 1 ^ (0 - (folded & 1));
}

static inline uint64_t cursor_signed(struct cursor *cursor)
{
    return unfold_signed(cursor_varint(cursor));
}

/* A varint that must be less than `bound`. */
static inline uint64_t cursor_below(struct cursor *cursor, uint64_t bound)
{
    uint64_t value = cursor_varint(cursor);

    cursor->failed |= value >= bound;
    return value < bound ? value : 0;
}

/* The next `size` bytes, as a cursor of their own. */
static inline struct cursor cursor_take(struct cursor *cursor, uint64_t size)
{
    cursor->failed |= size > cursor_left(cursor);

    struct cursor part = {cursor->at, cursor->at + (cursor->failed ? 0 : size), cursor->failed};

    cursor->at = part.end;
    return part;
}

static inline void cursor_copy(struct cursor *cursor, void *out, size_t size)
{
    struct cursor part = cursor_take(cursor, size);

    if (part.failed)
        memset(out, 0, size);
    else
        memcpy(out, part.at, size);
}

static inline uint64_t cursor_u64(struct cursor *cursor)
{
    uint64_t value;

    cursor_copy(cursor, &value, sizeof(value));
    return le64toh(value);
}
