#include "trace/lines/lines.h"

#include "trace/lines/weave.h"
#include "trace/text.h"

#include <inttypes.h>

struct lines {
    struct source source;
    struct json_sink sink;
    struct table table;

    /* The file being read. */
    struct text_decoder decoder;
    struct json_splitter *splitter;
    struct bytes text;
    bool any_line;

    struct weave *weave;
};

static int take_line(struct json_sink *sink, const struct json *object, uint64_t line, struct error *error)
{
    struct lines *lines = CONTAINER_OF(sink, struct lines, sink);
    struct place place = {(uint32_t)lines->table.files.count - 1,
                          line < UINT32_MAX ? (uint32_t)line : UINT32_MAX};

    lines->any_line = true;
    return table_add_line(&lines->table, object, place, error);
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    return weave_read(CONTAINER_OF(source, struct lines, source)->weave, batch, error);
}

static void free_source(struct source *source)
{
    lines_free(CONTAINER_OF(source, struct lines, source));
}

struct lines *lines_new(struct catalog *catalog, size_t memory)
{
    struct lines *lines = NEW(struct lines);

    lines->source = (struct source){.read = read_batch, .free = free_source, .name = "trace lines", .fd = -1};
    lines->sink.take = take_line;
    lines->table.catalog = catalog;
    lines->table.spool.memory = memory;
    return lines;
}

static void end_file(struct lines *lines)
{
    text_decoder_free(&lines->decoder);
    json_splitter_free(lines->splitter);
    lines->splitter = NULL;
}

void lines_begin_file(struct lines *lines, const char *name)
{
    end_file(lines);
    ARRAY_PUSH(lines->table.files, xstrdup(name));
    lines->source.name = lines->table.files.count == 1 ? lines->table.files.items[0] : "trace lines";
    lines->splitter = json_splitter_new(&lines->sink);
    lines->any_line = false;
}

/* An id that was sent twice is found only now, but is the earlier fault. */
static int fail(struct lines *lines, int status, struct error *error)
{
    struct table *table = &lines->table;

    return messages_join(&table->messages, &table->spool, table->files.items, error) ? -EINVAL : status;
}

int lines_feed(struct lines *lines, struct bytes *piece, bool last, struct error *error)
{
    const char *file = ARRAY_LAST(lines->table.files);

    lines->text.count = 0;

    /* What was decoded before a bad character is still parsed, so that the error has the right line. */
    int decoded = text_decode(&lines->decoder, piece, last, &lines->text, error);
    int status = lines->text.count
                     ? json_splitter_feed(lines->splitter, lines->text.items, lines->text.count, error)
                     : 0;

    if (!status && decoded)
        status = decoded;
    if (!status && last)
        status = json_splitter_finish(lines->splitter, error);
    if (status)
        error_prefix(error, "%s:%" PRIu64 ": ", file, json_splitter_line(lines->splitter));
    else if (last && !lines->any_line)
        status = error_set(error, ENODATA, "%s: the trace is empty: it holds no events", file);
    return status ? fail(lines, status, error) : 0;
}

int lines_finish(struct lines *lines, struct error *error)
{
    struct table *table = &lines->table;

    end_file(lines);
    if (table_expand_reports(table, error))
        return fail(lines, -EINVAL, error);
    if (!table->row_count)
        return error_set(error, ENODATA, "%s: the trace is empty: its reports cover no time",
                         lines->source.name);
    if (messages_join(&table->messages, &table->spool, table->files.items, error))
        return -EINVAL;
    lines_rewind(lines);
    return table_sequence(table, error);
}

struct source *lines_source(struct lines *lines)
{
    return &lines->source;
}

void lines_rewind(struct lines *lines)
{
    weave_free(lines->weave);
    lines->weave = weave_new(&lines->table);
}

void lines_search_lookalikes(const struct lines *lines, struct lookalikes *found)
{
    table_search_lookalikes(&lines->table, found);
}

uint64_t lines_size(const struct lines *lines)
{
    return lines->table.row_count;
}

uint64_t lines_position(const struct lines *lines)
{
    return weave_position(lines->weave);
}

void lines_free(struct lines *lines)
{
    if (!lines)
        return;
    end_file(lines);
    weave_free(lines->weave);
    table_free(&lines->table);
    ARRAY_FREE(lines->text);
    free(lines);
}
