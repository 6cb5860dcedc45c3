/* Sequences of records that are written once and read later, in bounded memory. Each sequence is a lane, cut
 * into chunks of whole records. The first chunks stay in memory and the rest go to an unlinked file in
 * $TMPDIR, or stay in memory too if that cannot be written. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

/* A zeroed one, with `memory` set, is ready. */
struct spool {
    size_t memory; /* for chunks, and as much again for the lanes' open ends */
    size_t lanes;  /* how many its user has, which share that */

    size_t held;
    bool opened, full;
    int fd;
    uint64_t file_size;
};

struct spool_chunk {
    uint8_t *held; /* NULL if it is in the file */
    uint64_t offset;
    size_t size;
};

/* A zeroed one is empty. */
struct spool_lane {
    struct bytes open; /* records are added here */
    ARRAY(struct spool_chunk) chunks;
};

/* After each record. */
void spool_commit(struct spool *spool, struct spool_lane *lane);

/* After the last, before the lane is read. */
void spool_close_lane(struct spool *spool, struct spool_lane *lane);

/* Both add to `into`. */
int spool_read(const struct spool *spool, const struct spool_chunk *chunk, struct bytes *into,
               struct error *error);
int spool_read_lane(const struct spool *spool, const struct spool_lane *lane, struct bytes *into,
                    struct error *error);

void spool_free_lane(struct spool *spool, struct spool_lane *lane);
void spool_free(struct spool *spool);
