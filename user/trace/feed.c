#include "trace/feed.h"

#include "trace/lines/lines.h"
#include "trace/recording/decoder.h"

struct feed {
    struct source source;
    struct stream *stream;
    struct catalog *catalog;
    char *name;
    /* One of these is set once the first bytes have told which. */
    struct decoder *decoder;
    struct lines *lines;
    bool drained;
};

/* A pipe that closes without a byte, as when ssh fails, counts as a recording that broke off. */
static void choose_reader(struct feed *feed, bool last)
{
    const struct bytes *data = &feed->stream->data;

    if (data->count < BLOCK_MAGIC_SIZE && !last)
        return;
    if (!data->count || block_recognise(data->items, data->count)) {
        feed->decoder = decoder_new(feed->catalog, feed->name);
    } else {
        feed->lines = lines_new(feed->catalog, LINES_MEMORY);
        lines_begin_file(feed->lines, feed->name);
    }
}

/* Hands the reader what has arrived. Returns a stream_status or a negative errno. */
static int pump(struct feed *feed, struct error *error)
{
    struct bytes *data = &feed->stream->data;
    int status = stream_fill(feed->stream, error);

    if (status == STREAM_WAIT || (status < 0 && !feed->decoder))
        return status;
    feed->drained = status != STREAM_MORE;
    if (feed->drained)
        feed->source.fd = -1;
    if (!feed->decoder && !feed->lines)
        choose_reader(feed, feed->drained);
    if (feed->decoder) {
        decoder_feed(feed->decoder, data->items, data->count);
        data->count = 0;
        if (feed->drained)
            decoder_close(feed->decoder, status < 0 ? error->text : NULL);
    } else if (feed->lines && (lines_feed(feed->lines, data, feed->drained, error) ||
                               (feed->drained && lines_finish(feed->lines, error)))) {
        return -EINVAL;
    }
    return STREAM_MORE;
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct feed *feed = CONTAINER_OF(source, struct feed, source);

    for (;;) {
        int status = feed->decoder   ? decoder_read(feed->decoder, batch, error)
                     : feed->drained ? source_read(lines_source(feed->lines), batch, error)
                                     : SOURCE_WAIT;

        if (status != SOURCE_WAIT)
            return status;
        if ((status = pump(feed, error)) != STREAM_MORE)
            return status < 0 ? status : SOURCE_WAIT;
    }
}

static void free_feed(struct source *source)
{
    struct feed *feed = CONTAINER_OF(source, struct feed, source);

    decoder_free(feed->decoder);
    lines_free(feed->lines);
    stream_close(feed->stream);
    free(feed->stream);
    free(feed->name);
    free(feed);
}

struct source *feed_new(struct stream *stream, struct catalog *catalog)
{
    struct feed *feed = NEW(struct feed);

    feed->stream = stream;
    feed->catalog = catalog;
    stream->name = feed->name = xstrdup(stream->name);
    feed->source =
        (struct source){.read = read_batch, .free = free_feed, .name = feed->name, .fd = stream->fd};
    return &feed->source;
}

void feed_search_lookalikes(struct source *source, struct lookalikes *found)
{
    const struct feed *feed = CONTAINER_OF(source, struct feed, source);

    if (feed->lines)
        lines_search_lookalikes(feed->lines, found);
}
