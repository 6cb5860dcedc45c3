/* Tells when a target maps code from a file, by the side-band records that the kernel writes for profilers.
 * That puts no breakpoint into any loader, and also names a library that is gone again at once.
 *
 * There is one ring for each processor, for all processes; what is not a target's is dropped as it is read.
 * A zeroed feed has no rings. */
#pragma once

#include "capture/chunk.h"

struct perf_event_mmap_page;

struct mmap_feed {
    ARRAY(struct mmap_ring {
        int fd;
        struct perf_event_mmap_page *page;
    }) rings;
};

/* False if the kernel refused some of the rings. */
bool mmap_feed_open(struct mmap_feed *feed);

/* Adds a RECORD_MAPPING for each that is a target's. False if a ring was full, so that some may be missing.
 */
bool mmap_feed_read(struct mmap_feed *feed, const struct settings *settings, const struct target *targets,
                    struct chunk *chunk);

void mmap_feed_free(struct mmap_feed *feed);
