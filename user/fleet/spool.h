/* A queue of bytes in a private file, which never passes its limit and exists only while it holds some. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

/* Set the first two fields, and leave the rest zero. */
struct spool {
    const char *path;
    size_t limit;

    int fd;
    size_t head, tail; /* offsets in the file */
};

static inline size_t spool_size(const struct spool *spool)
{
    return spool->tail - spool->head;
}

/* How much spool_add can take now. */
size_t spool_room(const struct spool *spool);

/* Adds all of the bytes or none. */
int spool_add(struct spool *spool, const uint8_t *bytes, size_t size, struct error *error);

/* Replaces `out` with the oldest bytes, at most `most` of them. */
int spool_peek(const struct spool *spool, size_t most, struct bytes *out, struct error *error);
void spool_drop(struct spool *spool, size_t size);

/* Leaves a file of just what is still queued, or none. */
int spool_close(struct spool *spool, struct error *error);
