/* Trace lines, with their encodings and gzip. They must also read alike by either parser, spooled or not. */
#include "support/traces.h"

#include "base/hash.h"
#include "trace/lines/lines.h"

static uint64_t hash_text(const char *text)
{
    return text ? hash_bytes(text, strlen(text)) : 0;
}

static uint64_t hash_message(const struct message *message)
{
    return hash_pair(hash_pair(hash_text(message->endpoint->name), message->position), message->length);
}

static uint64_t hash_event(uint64_t hash, const struct event *event)
{
    const uint64_t fields[] = {
        hash,
        (uint64_t)event->order_ns,
        event->process,
        event->flags,
        (uint64_t)event->t_ns,
        event->flags & EVENT_HAS_HLC ? hash_pair((uint64_t)event->hlc.l, event->hlc.c) : 0,
        event->site,
        event->lost,
        event->flags & EVENT_SEND ? hash_message(&event->send) : 0,
        event->flags & EVENT_RECEIVE ? hash_message(&event->receive) : 0,
    };

    hash = hash_bytes(fields, sizeof(fields));
    for (size_t i = 0; i < event->assignment_count; i++) {
        const struct assignment *set = &event->assignments[i];
        const uint64_t parts[] = {hash, set->variable, (uint64_t)set->value, hash_text(set->key),
                                  hash_text(set->text)};

        hash = hash_bytes(parts, sizeof(parts));
    }
    return hash;
}

/* 0 if the lines are refused. */
static uint64_t hash_lines(const uint8_t *data, size_t size, size_t piece_size, size_t memory)
{
    struct catalog catalog = {0};
    struct lines *lines = lines_new(&catalog, memory);
    struct bytes piece = {0};
    struct error error;
    struct batch batch;
    int status = 0;

    lines_begin_file(lines, "file");
    for (size_t at = 0; at < size && !status; at += piece_size) {
        bytes_add(&piece, data + at, piece_size);
        status = lines_feed(lines, &piece, at + piece_size == size, &error);
    }

    uint64_t hash = !status && !lines_finish(lines, &error);

    while (hash && source_read(lines_source(lines), &batch, &error) == SOURCE_BATCH)
        for (size_t i = 0; i < batch.event_count; i++)
            hash = hash_event(hash, &batch.events[i]);
    ARRAY_FREE(piece);
    lines_free(lines);
    catalog_free(&catalog);
    return hash;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_read_trace(data, size);
    /* Pieces of one byte never hold a whole line, so yajl reads them all. */
    FUZZ_REQUIRE(!size || hash_lines(data, size, size, LINES_MEMORY) == hash_lines(data, size, 1, 0));
    return 0;
}
