/* A recording is a run of blocks, each with a header that can be found and checked without its neighbours.
 * docs/formats.md gives the layout. All numbers here are stored. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

#include <zstd.h>

#define BLOCK_MAGIC "HLCT"

enum {
    BLOCK_MAGIC_SIZE = 4,
    BLOCK_VERSION = 1,
    BLOCK_HEADER_SIZE = 48,
    /* A writer ends a block once it has passed the first size. The second is the limit, stored or inflated.
     */
    BLOCK_PAYLOAD_FULL = 128 * 1024,
    BLOCK_PAYLOAD_MAX = 480 * 1024,
};

enum block_type {
    BLOCK_BEGIN = 1,   /* the first of each file */
    BLOCK_CATALOG = 2, /* entries that say what numbers stand for */
    BLOCK_NOTES = 3,   /* entries for doubts and clock samples */
    BLOCK_EVENTS = 4,  /* events and packets; with none, a heartbeat */
    BLOCK_STATE = 5,   /* entries for the values held so far, to start or resume from */
    BLOCK_PAUSE = 6,   /* the last of a file, when the recording goes on in another */
    BLOCK_END = 7,
    /* As events and a state, but with keys or strings. They are essential. */
    BLOCK_TEXT_EVENTS = 8,
    BLOCK_TEXT_STATE = 9,
    BLOCK_TYPE_COUNT
};

enum block_flag {
    BLOCK_COMPRESSED = 1 << 0,
    BLOCK_ESSENTIAL = 1 << 1, /* a reader that does not know the type must refuse, rather than skip it */
    BLOCK_CONTINUED = 1 << 2, /* a state that goes on in the next block */
};

struct block {
    uint8_t version, type, flags;
    uint64_t uid;         /* of the recording */
    uint64_t number;      /* from 0, through all the files of the recording */
    int64_t watermark_ns; /* no event in a later block has a lesser `order_ns` */
    uint32_t stored_size, inflated_size;
    const uint8_t *stored;
};

/* Replaces `out` with the whole block. The version, the sizes and the compression are settled here. */
void block_pack(struct block block, const struct bytes *payload, ZSTD_CCtx *compressor, struct bytes *out);

/* The payload, in `room` if it had to be inflated. The cursor has failed if it cannot be. */
struct cursor block_unpack(const struct block *block, ZSTD_DCtx *decompressor, struct bytes *room);

/* Whether these first bytes of a file are those of a recording, even of one whose beginning is damaged. */
bool block_recognise(const uint8_t *bytes, size_t size);

/* Finds the sound blocks in bytes that come piece by piece. A zeroed one is at the beginning. */
struct block_finder {
    struct bytes buffer;
    size_t used;
    uint64_t offset;  /* of the first byte not yet used */
    uint64_t skipped; /* bytes that were no part of a sound block, since the caller last cleared this */
    bool closed;      /* set by the caller: no more will come */
    bool distrustful; /* a payload has failed its checksum since the last sound block */
};

void block_finder_feed(struct block_finder *finder, const uint8_t *bytes, size_t size);

/* Returns 1 with a block, valid until the next feed, and 0 if it needs more bytes or has used them all. It
 * fails at a block that is sound, but of another version or past the limit. */
int block_finder_next(struct block_finder *finder, struct block *block, struct error *error);

void block_finder_free(struct block_finder *finder);
