#include "trace/input.h"

#include "trace/archive.h"
#include "trace/feed.h"
#include "trace/lines/lines.h"
#include "trace/recording/block.h"

enum {
    /* Enough to find a recording's second block when its first bytes are damaged. */
    SNIFF_SIZE = 64 * 1024
};

struct input {
    struct catalog *catalog;
    enum input_mode mode;
    struct input_opener *opener; /* may be NULL */
    struct archive *archive;
    struct lines *lines; /* NULL if no file holds any */
    ARRAY(struct source *) feeds;
};

static int read_lines(struct input *input, struct stream *stream, int filled, struct error *error)
{
    if (!input->lines)
        input->lines = lines_new(input->catalog, LINES_MEMORY);
    lines_begin_file(input->lines, stream->name);
    for (; filled >= 0; filled = stream_fill(stream, error)) {
        int status = lines_feed(input->lines, &stream->data, filled == STREAM_END, error);

        if (status || filled == STREAM_END)
            return status;
    }
    return filled;
}

static int read_whole(struct input *input, struct stream *stream, struct error *error)
{
    int filled = STREAM_MORE;

    while (filled == STREAM_MORE && stream->data.count < SNIFF_SIZE)
        filled = stream_fill(stream, error);
    if (block_recognise(stream->data.items, stream->data.count))
        return archive_add(input->archive, stream, error);
    return read_lines(input, stream, filled, error);
}

static int add_path(struct input *input, const char *path, struct error *error)
{
    struct stream *stream = NEW(struct stream);

    stream->fd = -1;

    int status = input->opener ? input->opener->open(input->opener, stream, path, error)
                               : stream_open(stream, path, input->mode == INPUT_LIVE, error);

    if (!status && input->mode == INPUT_LIVE && !stream->regular) {
        ARRAY_PUSH(input->feeds, feed_new(stream, input->catalog));
        return 0;
    }
    if (!status)
        status = read_whole(input, stream, error);
    stream_close(stream);
    free(stream);
    return status;
}

static int open_all(struct input settings, const char *const *paths, size_t path_count, struct input **input,
                    struct error *error)
{
    struct input *made = xmemdup(&settings, sizeof(settings));
    int status = path_count ? 0 : error_set(error, EINVAL, "name a trace to read, or - for standard input");
    size_t dashes = 0;

    made->archive = archive_new(made->catalog);
    for (size_t i = 0; i < path_count && !status; i++) {
        dashes += !strcmp(paths[i], "-");
        status = dashes > 1 ? error_set(error, EINVAL, "standard input can be read only once; give - once")
                            : add_path(made, paths[i], error);
    }
    if (!status)
        status = archive_finish(made->archive, error);
    if (!status && made->lines)
        status = lines_finish(made->lines, error);
    made->catalog->complete = made->mode == INPUT_WHOLE;
    if (status)
        input_free(made);
    *input = status ? NULL : made;
    return status;
}

int input_open(const char *const *paths, size_t path_count, enum input_mode mode, struct catalog *catalog,
               struct input **input, struct error *error)
{
    return open_all((struct input){.catalog = catalog, .mode = mode}, paths, path_count, input, error);
}

int input_open_by(struct input_opener *opener, const char *const *paths, size_t path_count,
                  struct catalog *catalog, struct input **input, struct error *error)
{
    return open_all((struct input){.catalog = catalog, .mode = INPUT_WHOLE, .opener = opener}, paths,
                    path_count, input, error);
}

size_t input_source_count(const struct input *input)
{
    return archive_source_count(input->archive) + input->feeds.count + (input->lines != NULL);
}

struct source *input_source(const struct input *input, size_t number)
{
    size_t archived = archive_source_count(input->archive);

    if (number < archived)
        return archive_source(input->archive, number);
    return number - archived < input->feeds.count ? input->feeds.items[number - archived]
                                                  : lines_source(input->lines);
}

void input_search_lookalikes(const struct input *input, struct lookalikes *found)
{
    ARRAY_FOR_EACH (feed, input->feeds)
        feed_search_lookalikes(*feed, found);
    if (input->lines)
        lines_search_lookalikes(input->lines, found);
}

int input_rewind(struct input *input, struct error *error)
{
    if (input->feeds.count)
        return error_set(error, ESPIPE, "%s cannot be read a second time", input->feeds.items[0]->name);
    archive_rewind(input->archive);
    if (input->lines)
        lines_rewind(input->lines);
    return 0;
}

double input_progress(const struct input *input)
{
    const uint64_t event_bytes = 6; /* about what a line's event would take in a recording */
    uint64_t size =
        archive_size(input->archive) + (input->lines ? lines_size(input->lines) * event_bytes : 0);
    uint64_t position =
        archive_position(input->archive) + (input->lines ? lines_position(input->lines) * event_bytes : 0);

    return size ? (double)position / (double)size : 1;
}

void input_free(struct input *input)
{
    if (!input)
        return;
    archive_free(input->archive);
    lines_free(input->lines);
    ARRAY_FOR_EACH (feed, input->feeds)
        source_free(*feed);
    ARRAY_FREE(input->feeds);
    free(input);
}
