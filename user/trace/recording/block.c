#include "trace/recording/block.h"

#include "base/hash.h"

#include <assert.h>

enum {
    COMPRESSION_LEVEL = 1,
};

/* Little-endian. */
struct header {
    char magic[BLOCK_MAGIC_SIZE];
    uint8_t version, type, flags, reserved;
    uint64_t uid, number, watermark_ns;
    uint32_t stored_size, inflated_size;
    uint32_t payload_sum, header_sum;
};

_Static_assert(sizeof(struct header) == BLOCK_HEADER_SIZE, "the header has no padding");

static uint32_t checksum(const void *bytes, size_t size)
{
    return htole32((uint32_t)hash_bytes(bytes, size));
}

void block_pack(struct block block, const struct bytes *payload, ZSTD_CCtx *compressor, struct bytes *out)
{
    assert(payload->count <= BLOCK_PAYLOAD_MAX);
    ARRAY_RESERVE(*out, BLOCK_HEADER_SIZE + ZSTD_compressBound(payload->count));

    uint8_t *stored = out->items + BLOCK_HEADER_SIZE;
    size_t size = payload->count ? ZSTD_compressCCtx(compressor, stored, out->capacity - BLOCK_HEADER_SIZE,
                                                     payload->items, payload->count, COMPRESSION_LEVEL)
                                 : 0;
    bool compressed = !ZSTD_isError(size) && size < payload->count;

    out->count = BLOCK_HEADER_SIZE + (compressed ? size : 0);
    if (!compressed)
        bytes_add(out, payload->items, size = payload->count);

    struct header header = {
        .magic = BLOCK_MAGIC,
        .version = BLOCK_VERSION,
        .type = block.type,
        .flags = block.flags | (compressed ? BLOCK_COMPRESSED : 0),
        .uid = htole64(block.uid),
        .number = htole64(block.number),
        .watermark_ns = htole64((uint64_t)block.watermark_ns),
        .stored_size = htole32((uint32_t)size),
        .inflated_size = htole32((uint32_t)payload->count),
        .payload_sum = checksum(out->items + BLOCK_HEADER_SIZE, size),
    };

    header.header_sum = checksum(&header, offsetof(struct header, header_sum));
    memcpy(out->items, &header, sizeof(header));
}

struct cursor block_unpack(const struct block *block, ZSTD_DCtx *decompressor, struct bytes *room)
{
    if (!(block->flags & BLOCK_COMPRESSED))
        return cursor_over(block->stored, block->stored_size);
    ARRAY_RESERVE(*room, block->inflated_size);

    bool sound = ZSTD_decompressDCtx(decompressor, room->items, block->inflated_size, block->stored,
                                     block->stored_size) == block->inflated_size;

    return (struct cursor){room->items, room->items + (sound ? block->inflated_size : 0), !sound};
}

/* The offset of the first sound header, or else of the first bytes that are too few to tell. */
static size_t find_header(const uint8_t *bytes, size_t size, struct header *header)
{
    size_t at = 0;

    while (size - at >= sizeof(*header)) {
        memcpy(header, bytes + at, sizeof(*header));
        if (!memcmp(header->magic, BLOCK_MAGIC, BLOCK_MAGIC_SIZE) &&
            header->header_sum == checksum(header, offsetof(struct header, header_sum)))
            break;

        const uint8_t *next = memchr(bytes + at + 1, BLOCK_MAGIC[0], size - at - 1);

        at = next ? (size_t)(next - bytes) : size;
    }
    return at;
}

bool block_recognise(const uint8_t *bytes, size_t size)
{
    struct header header;

    return size && (!memcmp(bytes, BLOCK_MAGIC, size < BLOCK_MAGIC_SIZE ? size : BLOCK_MAGIC_SIZE) ||
                    size - find_header(bytes, size, &header) >= sizeof(header));
}

void block_finder_feed(struct block_finder *finder, const uint8_t *bytes, size_t size)
{
    bytes_drop_front(&finder->buffer, finder->used);
    finder->used = 0;
    bytes_add(&finder->buffer, bytes, size);
}

static void pass(struct block_finder *finder, size_t size, bool sound)
{
    finder->used += size;
    finder->offset += size;
    finder->skipped += sound ? 0 : size;
}

static int check_header(const struct block *block, struct error *error)
{
    if (block->version != BLOCK_VERSION)
        return error_set(
            error, EPROTONOSUPPORT,
            "the recording has format version %d, and this hlctrace reads version %d; upgrade it",
            block->version, BLOCK_VERSION);
    if (block->stored_size > BLOCK_PAYLOAD_MAX || block->inflated_size > BLOCK_PAYLOAD_MAX)
        return error_set(error, E2BIG, "a block claims %u bytes, %u when inflated; the limit is %d",
                         block->stored_size, block->inflated_size, BLOCK_PAYLOAD_MAX);
    return 0;
}

int block_finder_next(struct block_finder *finder, struct block *block, struct error *error)
{
    while (finder->used < finder->buffer.count) {
        struct header header = {0};

        pass(finder,
             find_header(finder->buffer.items + finder->used, finder->buffer.count - finder->used, &header),
             false);

        size_t left = finder->buffer.count - finder->used;

        if (left < sizeof(header)) {
            pass(finder, finder->closed ? left : 0, false);
            break;
        }
        *block = (struct block){
            .version = header.version,
            .type = header.type,
            .flags = header.flags,
            .uid = le64toh(header.uid),
            .number = le64toh(header.number),
            .watermark_ns = (int64_t)le64toh(header.watermark_ns),
            .stored_size = le32toh(header.stored_size),
            .inflated_size = le32toh(header.inflated_size),
            .stored = finder->buffer.items + finder->used + sizeof(header),
        };
        if (check_header(block, error))
            return -EPROTO;

        size_t size = sizeof(header) + block->stored_size;

        if (left < size && !finder->closed)
            break;
        if (left >= size && header.payload_sum == checksum(block->stored, block->stored_size)) {
            pass(finder, size, true);
            finder->distrustful = false;
            return 1;
        }
        /* If bytes are missing from the payload, the next block begins inside it. Looking there only once in
         * a row keeps the cost linear. */
        pass(finder, finder->distrustful && left >= size ? size : sizeof(header), false);
        finder->distrustful = true;
    }
    return 0;
}

void block_finder_free(struct block_finder *finder)
{
    ARRAY_FREE(finder->buffer);
    *finder = (struct block_finder){0};
}
