#include "fleet/block_range.h"

#include "trace/recording/block.h"

#include <sys/param.h>

_Static_assert(BLOCK_HEADER_SIZE + BLOCK_PAYLOAD_MAX <= BLOCK_RANGE_MAX, "any block fits a range");

struct block_range block_range_measure(const uint8_t *bytes, size_t size, size_t limit)
{
    struct block_finder finder = {0};
    struct block_range range = {0};
    struct error unused;

    block_finder_feed(&finder, bytes, MIN(size, limit));
    for (struct block block; block_finder_next(&finder, &block, &unused) > 0 && !finder.skipped;) {
        if (!range.size)
            range = (struct block_range){.uid = block.uid, .first_number = block.number};
        range.size = finder.offset;
        range.last_number = block.number;
        range.ends_recording = block.type == BLOCK_END;
    }
    block_finder_free(&finder);
    return range;
}
