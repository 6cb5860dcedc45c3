/* Recordings. Changed bytes would rarely get past the checksums and the compression, so most mutations are
 * made inside one block, which is then sealed again. Every input is so a real file. */
#include "base/rng.h"
#include "support/traces.h"
#include "trace/recording/block.h"

#include <sys/param.h>

/* Absent when the cases are replayed. */
__attribute__((weak)) size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_read_trace(data, size);
    return 0;
}

static void mutate_block(struct block block, struct rng *rng, struct bytes *out)
{
    static ZSTD_DCtx *decompressor;
    static ZSTD_CCtx *compressor;

    if (!compressor) {
        decompressor = ZSTD_createDCtx();
        compressor = ZSTD_createCCtx();
    }

    struct bytes room = {0};
    struct bytes payload = {0};
    struct cursor stored = block_unpack(&block, decompressor, &room);

    bytes_add(&payload, stored.at, cursor_left(&stored));
    ARRAY_RESERVE(payload, payload.count + 64);
    switch (rng_below(rng, 16)) {
    case 0:
        block.type = (uint8_t)rng_below(rng, BLOCK_TYPE_COUNT + 1);
        break;
    case 1:
        block.flags = (uint8_t)rng_next(rng);
        break;
    case 2:
        block.number += rng_below(rng, 5) - 2;
        break;
    case 3:
        LLVMFuzzerMutate((uint8_t *)&block.watermark_ns, sizeof(block.watermark_ns),
                         sizeof(block.watermark_ns));
        break;
    case 4:
        block.uid ^= 1;
        break;
    default:
        payload.count =
            LLVMFuzzerMutate(payload.items, payload.count, MIN(payload.count + 64, BLOCK_PAYLOAD_MAX));
    }
    block.flags &= ~BLOCK_COMPRESSED;
    block_pack(block, &payload, compressor, out);
    ARRAY_FREE(room);
    ARRAY_FREE(payload);
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    struct block_finder finder = {.closed = true};
    struct rng rng = {seed};
    struct block block;
    struct block chosen = {0};
    struct bytes sealed = {0};
    struct error error;
    size_t end = 0;

    block_finder_feed(&finder, data, size);
    for (uint64_t weights = 0; block_finder_next(&finder, &block, &error) > 0;) {
        uint64_t weight = block.stored_size + 16;

        if (rng_below(&rng, weights += weight) < weight) {
            chosen = block;
            end = finder.offset;
        }
    }
    if (end && rng_below(&rng, 8))
        mutate_block(chosen, &rng, &sealed);
    block_finder_free(&finder);
    if (!sealed.count)
        return LLVMFuzzerMutate(data, size, max_size);

    size_t start = end - BLOCK_HEADER_SIZE - chosen.stored_size;

    bytes_add(&sealed, data + end, size - end);
    size = MIN(start + sealed.count, max_size);
    memcpy(data + start, sealed.items, size - MIN(start, size));
    ARRAY_FREE(sealed);
    return size;
}
