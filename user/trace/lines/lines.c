#include "trace/lines/lines.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "trace/lines/table.h"
#include "trace/text.h"

#include <inttypes.h>

enum {
    BATCH_EVENTS = 256
};

struct lines {
    struct source source;
    struct json_sink sink;
    struct table table;

    /* The file being read. */
    struct text_decoder decoder;
    struct json_splitter *splitter;
    struct bytes text;
    bool any_line;

    struct endpoint *endpoints; /* by prefix */
    size_t next_turn, next_doubt;
    struct event events[BATCH_EVENTS];
};

static int take_line(struct json_sink *sink, const struct json *object, uint64_t line, struct error *error)
{
    struct lines *lines = CONTAINER_OF(sink, struct lines, sink);
    struct place place = {(uint32_t)lines->table.files.count - 1,
                          line < UINT32_MAX ? (uint32_t)line : UINT32_MAX};

    lines->any_line = true;
    return table_add_line(&lines->table, object, place, error);
}

static struct message message_of(const struct lines *lines, uint32_t number, bool send)
{
    const struct named_message *message = &lines->table.messages.items[number];

    return (struct message){&lines->endpoints[message->prefix], message->position,
                            send ? message->receives : 0};
}

static struct event event_of(const struct lines *lines, const struct turn *turn)
{
    const struct table *table = &lines->table;
    const struct row *row = &table->rows.items[turn->row];

    return (struct event){
        .order_ns = turn->order_ns,
        .process = row->process,
        .flags = row->flags,
        .assignment_count = row->assignment_count,
        .t_ns = row->flags & EVENT_HAS_T ? row->t_ns : 0,
        .hlc = row->hlc,
        .assignments = row->assignment_count ? &table->assignments.items[row->first_assignment] : NULL,
        .site = row->site,
        .send = row->flags & EVENT_SEND ? message_of(lines, row->send, true) : (struct message){0},
        .receive = row->flags & EVENT_RECEIVE ? message_of(lines, row->receive, false) : (struct message){0},
        .lost = row->flags & EVENT_LOST ? table->losses.items[row->loss].count : 0,
    };
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct lines *lines = CONTAINER_OF(source, struct lines, source);
    const struct table *table = &lines->table;

    (void)error;
    if (lines->next_turn == table->turns.count)
        return SOURCE_END;
    batch->events = lines->events;
    while (batch->event_count < BATCH_EVENTS && lines->next_turn < table->turns.count)
        lines->events[batch->event_count++] = event_of(lines, &table->turns.items[lines->next_turn++]);
    batch->watermark_ns =
        lines->next_turn < table->turns.count ? table->turns.items[lines->next_turn].order_ns : TIME_MAX;
    for (; lines->next_doubt < table->doubts.count; lines->next_doubt++) {
        const struct doubt *doubt = &table->doubts.items[lines->next_doubt];

        if (doubt->from_ns > batch->watermark_ns)
            break;
        if (!batch->doubt_count++)
            batch->doubts = doubt;
    }
    return SOURCE_BATCH;
}

static void free_source(struct source *source)
{
    lines_free(CONTAINER_OF(source, struct lines, source));
}

struct lines *lines_new(struct catalog *catalog)
{
    struct lines *lines = NEW(struct lines);

    lines->source = (struct source){.read = read_batch, .free = free_source, .name = "trace lines", .fd = -1};
    lines->sink.take = take_line;
    lines->table.catalog = catalog;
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
    return status;
}

int lines_finish(struct lines *lines, struct error *error)
{
    struct table *table = &lines->table;

    end_file(lines);
    if (table_expand_reports(table, error))
        return -EINVAL;
    if (!table->rows.count)
        return error_set(error, ENODATA, "%s: the trace is empty: its reports cover no time",
                         lines->source.name);
    lines->endpoints = NEW_ARRAY(struct endpoint, table->prefixes.texts.count);
    for (size_t i = 0; i < table->prefixes.texts.count; i++) {
        const char *name = table->prefixes.texts.items[i];

        lines->endpoints[i] = (struct endpoint){
            .id = hash_bytes(name, strlen(name)), .transport = TRANSPORT_NAMED, .name = name};
    }
    return table_sequence(table, error);
}

struct source *lines_source(struct lines *lines)
{
    return &lines->source;
}

void lines_rewind(struct lines *lines)
{
    lines->next_turn = lines->next_doubt = 0;
}

void lines_search_lookalikes(const struct lines *lines, struct lookalikes *found)
{
    table_search_lookalikes(&lines->table, found);
}

uint64_t lines_size(const struct lines *lines)
{
    return lines->table.turns.count;
}

uint64_t lines_position(const struct lines *lines)
{
    return lines->next_turn;
}

void lines_free(struct lines *lines)
{
    if (!lines)
        return;
    end_file(lines);
    table_free(&lines->table);
    ARRAY_FREE(lines->text);
    free(lines->endpoints);
    free(lines);
}
