#include "fleet/spool.h"

#include "trace/output.h"

#include <fcntl.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    PIECE = 256 * 1024
};

/* Moving the queue to the front of the file then frees at least as much as it copies. */
static bool worth_moving(const struct spool *spool)
{
    return spool->head >= spool_size(spool);
}

size_t spool_room(const struct spool *spool)
{
    return spool->limit - (worth_moving(spool) ? spool_size(spool) : spool->tail);
}

static int write_at(const struct spool *spool, size_t offset, const uint8_t *bytes, size_t size,
                    struct error *error)
{
    if (lseek(spool->fd, (off_t)offset, SEEK_SET) < 0 || !output_write_fully(spool->fd, bytes, size))
        return error_errno(error, "cannot write %s", spool->path);
    return 0;
}

static int read_at(const struct spool *spool, size_t offset, size_t most, struct bytes *out,
                   struct error *error)
{
    size_t size = MIN(most, spool->tail - offset);

    ARRAY_RESERVE(*out, size);
    errno = ENODATA;
    out->count = pread(spool->fd, out->items, size, (off_t)offset) == (ssize_t)size ? size : 0;
    return out->count == size ? 0 : error_errno(error, "cannot read %s", spool->path);
}

static int cut_at_tail(const struct spool *spool, struct error *error)
{
    return ftruncate(spool->fd, (off_t)spool->tail) ? error_errno(error, "cannot shorten %s", spool->path)
                                                    : 0;
}

static int move_to_front(struct spool *spool, struct error *error)
{
    struct bytes piece = {0};
    int status = 0;

    for (size_t moved = 0; !status && moved < spool_size(spool); moved += piece.count)
        if (!(status = read_at(spool, spool->head + moved, PIECE, &piece, error)))
            status = write_at(spool, moved, piece.items, piece.count, error);
    ARRAY_FREE(piece);
    if (status)
        return status;
    spool->tail -= spool->head;
    spool->head = 0;
    return cut_at_tail(spool, error);
}

int spool_add(struct spool *spool, const uint8_t *bytes, size_t size, struct error *error)
{
    struct error later;

    if (!size)
        return 0;
    if (size > spool_room(spool))
        return error_set(error, ENOSPC, "%s has reached its limit", spool->path);
    if (!spool->tail && (spool->fd = open(spool->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600)) < 0)
        return error_errno(error, "cannot create %s", spool->path);
    if (spool->tail + size > spool->limit && move_to_front(spool, error))
        return -EIO;

    int status = write_at(spool, spool->tail, bytes, size, error);

    if (!status)
        spool->tail += size;
    else if (spool->tail)
        (void)cut_at_tail(spool, &later);
    else
        spool_drop(spool, 0);
    return status;
}

int spool_peek(const struct spool *spool, size_t most, struct bytes *out, struct error *error)
{
    return read_at(spool, spool->head, most, out, error);
}

void spool_drop(struct spool *spool, size_t size)
{
    spool->head += size;
    if (spool->head < spool->tail)
        return;
    unlink(spool->path);
    close(spool->fd);
    spool->head = spool->tail = 0;
}

int spool_close(struct spool *spool, struct error *error)
{
    if (!spool->tail)
        return 0;

    int status = spool->head ? move_to_front(spool, error) : 0;

    if (close(spool->fd) && !status)
        status = error_errno(error, "cannot write %s", spool->path);
    spool->head = spool->tail = 0;
    return status;
}
