#include "trace/lines/spool.h"

#include "trace/output.h"

#include <unistd.h>

enum {
    CHUNK_MIN = 128,
    CHUNK_MAX = 30000, /* with its last record, most often still within a buffer of 32 KiB */
};

static bool write_to_file(struct spool *spool, const struct bytes *chunk)
{
    if (!spool->opened) {
        spool->opened = true;
        spool->fd = output_open_scratch();
    }
    spool->full = spool->full || spool->fd < 0 || !output_write_fully(spool->fd, chunk->items, chunk->count);
    return !spool->full;
}

static void cut_chunk(struct spool *spool, struct spool_lane *lane)
{
    struct spool_chunk chunk = {.offset = spool->file_size, .size = lane->open.count};

    if (spool->held + chunk.size > spool->memory && write_to_file(spool, &lane->open)) {
        spool->file_size += chunk.size;
    } else {
        chunk.held = xmemdup(lane->open.items, chunk.size);
        spool->held += chunk.size;
    }
    ARRAY_PUSH(lane->chunks, chunk);
    lane->open.count = 0;
}

void spool_commit(struct spool *spool, struct spool_lane *lane)
{
    size_t size = lane->open.count;

    if (size >= CHUNK_MAX || (size >= CHUNK_MIN && size * spool->lanes >= spool->memory))
        cut_chunk(spool, lane);
}

void spool_close_lane(struct spool *spool, struct spool_lane *lane)
{
    if (lane->open.count)
        cut_chunk(spool, lane);
    ARRAY_FREE(lane->open);
}

int spool_read(const struct spool *spool, const struct spool_chunk *chunk, struct bytes *into,
               struct error *error)
{
    if (chunk->held) {
        bytes_add(into, chunk->held, chunk->size);
        return 0;
    }
    ARRAY_RESERVE(*into, into->count + chunk->size);
    for (size_t done = 0; done < chunk->size;) {
        ssize_t size = pread(spool->fd, into->items + into->count + done, chunk->size - done,
                             (off_t)(chunk->offset + done));

        if (!size)
            errno = EIO;
        if (size <= 0 && errno != EINTR)
            return error_errno(error, "cannot read back the copy of the trace in %s",
                               output_scratch_folder());
        done += size > 0 ? (size_t)size : 0;
    }
    into->count += chunk->size;
    return 0;
}

int spool_read_lane(const struct spool *spool, const struct spool_lane *lane, struct bytes *into,
                    struct error *error)
{
    ARRAY_FOR_EACH (chunk, lane->chunks)
        if (spool_read(spool, chunk, into, error))
            return -EIO;
    return 0;
}

void spool_free_lane(struct spool *spool, struct spool_lane *lane)
{
    ARRAY_FOR_EACH (chunk, lane->chunks) {
        spool->held -= chunk->held ? chunk->size : 0;
        free(chunk->held);
    }
    ARRAY_FREE(lane->chunks);
    ARRAY_FREE(lane->open);
}

void spool_free(struct spool *spool)
{
    if (spool->opened && spool->fd >= 0)
        close(spool->fd);
    spool->opened = false;
}
