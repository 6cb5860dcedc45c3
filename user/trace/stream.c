#include "trace/stream.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PIECE = 128 * 1024,
    GZIP_ONLY = 16 + MAX_WBITS,
};

int stream_open(struct stream *stream, const char *path, bool never_block, struct error *error)
{
    bool standard = !strcmp(path, "-");
    struct stat status;

    *stream = (struct stream){.name = standard ? "standard input" : path, .never_block = never_block};
    ARRAY_RESERVE(stream->data, PIECE);
    stream->fd = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                          : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | (never_block ? O_NONBLOCK : 0));
    if (stream->fd < 0 || fstat(stream->fd, &status))
        return error_errno(error, "cannot open %s", stream->name);
    if (S_ISDIR(status.st_mode))
        return error_set(error, EISDIR, "%s is a directory; name the files in it", stream->name);
    stream->regular = S_ISREG(status.st_mode);
    stream->reopenable = stream->regular && !standard;
    return 0;
}

/* Polling first leaves the flags of a shared standard input alone, and tells a FIFO that has no writer yet
 * from one whose writer has left: a read gives 0 for both. */
static int read_piece(struct stream *stream, struct bytes *into, struct error *error)
{
    ARRAY_RESERVE(*into, into->count + PIECE);
    while (!stream->ended) {
        struct pollfd waiting = {.fd = stream->fd, .events = POLLIN};
        int ready = poll(&waiting, 1, stream->never_block ? 0 : -1);

        if (!ready)
            return STREAM_WAIT;

        ssize_t size = ready < 0 ? -1 : read(stream->fd, into->items + into->count, PIECE);

        if (size > 0) {
            into->count += (size_t)size;
            return STREAM_MORE;
        }
        if (size < 0 && errno != EINTR && errno != EAGAIN)
            return error_errno(error, "cannot read %s", stream->name);
        stream->ended = !size;
    }
    return STREAM_END;
}

/* Inflates what is in `packed`, up to a piece. Data that came out before an error is handed over first; zlib
 * repeats the error on the next call. */
static int inflate_piece(struct stream *stream, struct error *error)
{
    z_stream *inflater = &stream->inflater;

    ARRAY_RESERVE(stream->data, stream->data.count + PIECE);
    inflater->next_out = stream->data.items + stream->data.count;
    inflater->avail_out = PIECE;
    if (!stream->inside_member) {
        /* Tapes and some tools pad the last member with zeros. */
        for (; inflater->avail_in && !*inflater->next_in; inflater->avail_in--)
            inflater->next_in++;
        if (!inflater->avail_in)
            return 0;
        inflateReset(inflater);
    }

    int result = inflate(inflater, Z_NO_FLUSH);
    int made = PIECE - (int)inflater->avail_out;

    if (result == Z_MEM_ERROR)
        alloc_failed();
    stream->inside_member = result != Z_STREAM_END;
    stream->data.count += (size_t)made;
    if (!made && result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR)
        return error_set(error, EBADMSG, "%s: the gzip data is damaged (%s)", stream->name,
                         inflater->msg ? inflater->msg : "unknown cause");
    return made;
}

static int fill_from_gzip(struct stream *stream, struct error *error)
{
    for (;;) {
        int status = inflate_piece(stream, error);

        if (status)
            return status < 0 ? status : STREAM_MORE;
        if (stream->inflater.avail_in)
            continue;
        stream->packed.count = 0;
        status = read_piece(stream, &stream->packed, error);
        if (status == STREAM_END && stream->inside_member)
            return error_set(error, EBADMSG, "%s: the gzip data is cut short", stream->name);
        if (status != STREAM_MORE)
            return status;
        stream->inflater.next_in = stream->packed.items;
        stream->inflater.avail_in = (uInt)stream->packed.count;
    }
}

int stream_fill(struct stream *stream, struct error *error)
{
    if (stream->sniffed)
        return stream->gzipped ? fill_from_gzip(stream, error) : read_piece(stream, &stream->data, error);
    while (stream->packed.count < 2 && !stream->ended) {
        int status = read_piece(stream, &stream->packed, error);

        if (status < 0 || status == STREAM_WAIT)
            return status;
    }
    stream->sniffed = true;
    if (stream->packed.count < 2 || memcmp(stream->packed.items, "\x1f\x8b", 2)) {
        bytes_add(&stream->data, stream->packed.items, stream->packed.count);
        return stream->packed.count ? STREAM_MORE : STREAM_END;
    }
    if (inflateInit2(&stream->inflater, GZIP_ONLY) != Z_OK)
        alloc_failed();
    stream->gzipped = true;
    stream->inflater.next_in = stream->packed.items;
    stream->inflater.avail_in = (uInt)stream->packed.count;
    return fill_from_gzip(stream, error);
}

void stream_close(struct stream *stream)
{
    if (stream->gzipped)
        inflateEnd(&stream->inflater);
    if (stream->fd >= 0)
        close(stream->fd);
    ARRAY_FREE(stream->data);
    ARRAY_FREE(stream->packed);
    stream->gzipped = false;
    stream->fd = -1;
}
