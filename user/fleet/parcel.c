#include "fleet/parcel.h"

#include "trace/recording/block.h"

#include <sys/param.h>

_Static_assert(BLOCK_HEADER_SIZE + BLOCK_PAYLOAD_MAX <= PARCEL_MAX, "a block fits a parcel");

struct parcel parcel_measure(const uint8_t *bytes, size_t size, size_t limit)
{
    struct block_finder finder = {0};
    struct parcel parcel = {0};
    struct error unused;

    block_finder_feed(&finder, bytes, MIN(size, limit));
    for (struct block block; block_finder_next(&finder, &block, &unused) > 0 && !finder.skipped;) {
        if (!parcel.size)
            parcel = (struct parcel){.uid = block.uid, .first_number = block.number};
        parcel.size = finder.offset;
        parcel.last_number = block.number;
        parcel.ends_recording = block.type == BLOCK_END;
    }
    block_finder_free(&finder);
    return parcel;
}
