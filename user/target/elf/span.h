/* Borrowed bytes of a file that we do not trust. Every access is checked: what lies outside reads as empty.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct span {
    const uint8_t *bytes;
    size_t size;
};

static inline struct span span_from(struct span span, uint64_t offset)
{
    return offset < span.size ? (struct span){span.bytes + offset, span.size - offset} : (struct span){0};
}

/* Empty unless all of it is there. */
static inline struct span span_slice(struct span span, uint64_t offset, uint64_t size)
{
    span = span_from(span, offset);
    return size <= span.size ? (struct span){span.bytes, size} : (struct span){0};
}

/* A little-endian number of up to 8 bytes, or 0. */
static inline uint64_t span_number(struct span span, uint64_t offset, size_t size)
{
    uint64_t number = 0;

    span = span_slice(span, offset, size);
    if (span.size)
        memcpy(&number, span.bytes, size);
    return number;
}

/* NULL unless the string ends within the span. */
static inline const char *span_string(struct span span, uint64_t offset)
{
    span = span_from(span, offset);
    return span.size && memchr(span.bytes, 0, span.size) ? (const char *)span.bytes : NULL;
}
