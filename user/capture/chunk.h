/* What one round of draining took from the probes: records in the ring's order, and how far they are
 * complete. */
#pragma once

#include "base/array.h"
#include "trace/doubt.h"

#include "record.h"

#include <sys/types.h>

/* RECORD_LOST and RECORD_UNFOLLOWED. The stamp is that of the first. */
struct tally_record {
    struct record_header header;
    uint64_t count;
    int64_t last_ns;
};

/* RECORD_MAPPING: a target has mapped code from a file or, with an empty path, has begun an exec. */
struct mapping_record {
    struct record_header header;
    uint64_t base; /* where offset 0 of the file would be */
    uint64_t inode;
    pid_t pid;
    char path[];
};

struct chunk {
    struct chunk *next;
    ARRAY(uint64_t) words;
    ARRAY(struct doubt) doubts;
    int64_t watermark_ns; /* no later chunk has a record stamped before this */
    bool last;            /* the recording ends at the watermark */
};

static inline void chunk_add(struct chunk *chunk, const struct record_header *record)
{
    size_t count = record->size / sizeof(uint64_t);

    ARRAY_RESERVE(chunk->words, chunk->words.count + count);
    memcpy(chunk->words.items + chunk->words.count, record, record->size);
    chunk->words.count += count;
}

/* The record after `record`, the first if that is NULL, or NULL after the last. */
static inline struct record_header *chunk_next(const struct chunk *chunk, const struct record_header *record)
{
    size_t at = record ? (const uint64_t *)record - chunk->words.items + record->size / sizeof(uint64_t) : 0;

    return at < chunk->words.count ? (struct record_header *)(chunk->words.items + at) : NULL;
}

static inline void chunk_free(struct chunk *chunk)
{
    ARRAY_FREE(chunk->words);
    ARRAY_FREE(chunk->doubts);
    free(chunk);
}
