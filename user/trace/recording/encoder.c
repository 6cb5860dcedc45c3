#include "trace/recording/encoder.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "trace/recording/block.h"
#include "trace/recording/columns.h"
#include "trace/recording/state.h"

#include <sys/param.h>
#include <sys/random.h>
#include <unistd.h>

enum {
    /* The state is repeated when this many times its size has been written since. */
    STATE_SPACING = 16
};

struct encoder {
    const struct catalog *catalog;
    struct block_sink *sink;
    ZSTD_CCtx *compressor;
    uint64_t uid, next_number, next_part;
    bool inside_part;

    int64_t watermark_ns; /* of what has been added; it stays short of TIME_MAX */
    int64_t written_ns;   /* of what has been put out */
    size_t until_state;   /* bytes */
    struct catalog_mark mark;
    ARRAY(struct latest_clock {
        bool known;
        struct clock_sample sample;
    }) clocks; /* by recorder */

    struct packer packer;
    struct state state;
    struct bytes notes, entries, payload, block;
};

struct encoder *encoder_new(const struct catalog *catalog, uint64_t uid, struct block_sink *sink)
{
    struct encoder *encoder = NEW(struct encoder);

    if (!uid && getrandom(&uid, sizeof(uid), GRND_NONBLOCK) != sizeof(uid))
        uid = hash_pair((uint64_t)time_now(CLOCK_REALTIME), (uint64_t)getpid());
    *encoder = (struct encoder){
        .catalog = catalog,
        .sink = sink,
        .compressor = ZSTD_createCCtx(),
        .uid = uid,
        .watermark_ns = TIME_MIN,
        .written_ns = TIME_MIN,
    };
    if (!encoder->compressor)
        alloc_failed();
    return encoder;
}

/* Puts out `payload`, and empties it. */
static int put(struct encoder *encoder, enum block_type type, uint8_t flags, struct error *error)
{
    struct block block = {
        .type = type,
        .flags = flags | (type == BLOCK_TEXT_EVENTS || type == BLOCK_TEXT_STATE ? BLOCK_ESSENTIAL : 0),
        .uid = encoder->uid,
        .number = encoder->next_number++,
        .watermark_ns = encoder->written_ns,
    };

    block_pack(block, &encoder->payload, encoder->compressor, &encoder->block);
    encoder->payload.count = 0;
    encoder->until_state -= MIN(encoder->until_state, encoder->block.count);
    return encoder->sink->put(encoder->sink, encoder->block.items, encoder->block.count, error);
}

/* Puts out the entries in as many blocks as they need, and empties them. */
static int put_entries(struct encoder *encoder, enum block_type type, struct bytes *entries,
                       struct error *error)
{
    if (!entries->count)
        return 0;

    struct cursor rest = cursor_over(entries->items, entries->count);
    bool state = type == BLOCK_STATE || type == BLOCK_TEXT_STATE;
    int status = 0;

    entries->count = 0;
    while (!status && cursor_left(&rest)) {
        const uint8_t *first = rest.at;
        struct cursor fields;
        uint64_t tag;

        while (rest.at - first < BLOCK_PAYLOAD_FULL && entry_next(&rest, &tag, &fields))
            continue;
        bytes_add(&encoder->payload, first, (size_t)(rest.at - first));
        status = put(encoder, type, state && cursor_left(&rest) ? BLOCK_CONTINUED : 0, error);
    }
    return status;
}

/* With a clock sample for each recorder, so that a part read alone has a bound on its clock. */
static int put_whole_catalog(struct encoder *encoder, struct error *error)
{
    const struct catalog *catalog = encoder->catalog;

    catalog_mark_free(&encoder->mark);
    entries_add_catalog(&encoder->entries, catalog, &encoder->mark);
    for (size_t i = 0; i < catalog->recorders.count; i++) {
        if (i < encoder->clocks.count && encoder->clocks.items[i].known)
            entry_add_clock(&encoder->entries, &encoder->clocks.items[i].sample);
        else if (catalog->recorders.items[i].has_clock_sample)
            entry_add_clock(&encoder->entries, &catalog->recorders.items[i].worst_clock);
    }
    return put_entries(encoder, BLOCK_CATALOG, &encoder->entries, error);
}

static int put_state(struct encoder *encoder, struct error *error)
{
    state_add_entries(&encoder->state, encoder->catalog, encoder->written_ns, &encoder->entries);

    size_t size = encoder->entries.count + BLOCK_HEADER_SIZE;
    int status = put_entries(encoder, state_has_texts(&encoder->state) ? BLOCK_TEXT_STATE : BLOCK_STATE,
                             &encoder->entries, error);

    encoder->until_state = STATE_SPACING * size;
    return status;
}

static int enter_part(struct encoder *encoder, struct error *error)
{
    if (encoder->inside_part)
        return 0;
    encoder->inside_part = true;
    bytes_add_varint(&encoder->payload, encoder->next_part++);

    int status = put(encoder, BLOCK_BEGIN, 0, error);

    if (!status)
        status = put_whole_catalog(encoder, error);
    return status ? status : put_state(encoder, error);
}

int encoder_flush(struct encoder *encoder, struct error *error)
{
    int status = enter_part(encoder, error);

    if (status)
        return status;
    entries_add_catalog(&encoder->entries, encoder->catalog, &encoder->mark);
    if ((status = put_entries(encoder, BLOCK_CATALOG, &encoder->entries, error)) ||
        (status = put_entries(encoder, BLOCK_NOTES, &encoder->notes, error)))
        return status;
    encoder->written_ns = encoder->watermark_ns;

    enum block_type type = encoder->packer.texts.texts.count ? BLOCK_TEXT_EVENTS : BLOCK_EVENTS;

    packer_take(&encoder->packer, &encoder->payload);
    status = put(encoder, type, 0, error);
    return status || encoder->until_state ? status : put_state(encoder, error);
}

static void add_notes(struct encoder *encoder, const struct batch *batch)
{
    for (size_t i = 0; i < batch->doubt_count; i++) {
        entry_add_doubt(&encoder->notes, &batch->doubts[i]);
        state_note_doubt(&encoder->state, &batch->doubts[i]);
    }
    for (size_t i = 0; i < batch->clock_sample_count; i++) {
        const struct clock_sample *sample = &batch->clock_samples[i];

        entry_add_clock(&encoder->notes, sample);
        ARRAY_EXTEND_TO(encoder->clocks, (size_t)sample->recorder + 1);
        encoder->clocks.items[sample->recorder] = (struct latest_clock){true, *sample};
    }
}

static int flush_if_full(struct encoder *encoder, struct error *error)
{
    return packer_full(&encoder->packer) || encoder->notes.count >= BLOCK_PAYLOAD_FULL
               ? encoder_flush(encoder, error)
               : 0;
}

static int check_size(const struct event *event, struct error *error)
{
    size_t text_size = 0;

    if (event->assignment_count > EVENT_ASSIGNMENTS_MAX)
        return error_set(error, E2BIG, "an event sets %d variables; the limit is %d", event->assignment_count,
                         EVENT_ASSIGNMENTS_MAX);
    for (size_t i = 0; i < event->assignment_count; i++)
        text_size += assignment_text_size(&event->assignments[i]);
    if (text_size > EVENT_TEXT_MAX)
        return error_set(error, E2BIG, "an event has %zu bytes of keys and strings; the limit is %d",
                         text_size, EVENT_TEXT_MAX);
    return 0;
}

int encoder_add(struct encoder *encoder, const struct batch *batch, struct error *error)
{
    int status = enter_part(encoder, error);

    add_notes(encoder, batch);
    for (size_t i = 0; i < batch->packet_count && !status; i++) {
        packer_add_packet(&encoder->packer, &batch->packets[i]);
        status = flush_if_full(encoder, error);
    }
    for (size_t i = 0; i < batch->event_count && !status; i++) {
        const struct event *event = &batch->events[i];

        if (check_size(event, error))
            return -E2BIG;
        encoder->watermark_ns = MAX(encoder->watermark_ns, event->order_ns);
        packer_add_event(&encoder->packer, event, encoder->watermark_ns);
        state_note_event(&encoder->state, event);
        status = flush_if_full(encoder, error);
    }
    if (batch->watermark_ns != TIME_MAX)
        encoder->watermark_ns = MAX(encoder->watermark_ns, batch->watermark_ns);
    return status ? status : flush_if_full(encoder, error);
}

/* The catalog stands at both ends of a part, so that damage to one copy costs no events. */
static int leave_part(struct encoder *encoder, enum block_type how, struct error *error)
{
    int status = enter_part(encoder, error);

    encoder->until_state = 0;
    if (status || (status = encoder_flush(encoder, error)) || (status = put_whole_catalog(encoder, error)))
        return status;
    encoder->inside_part = false;
    return put(encoder, how, 0, error);
}

int encoder_pause(struct encoder *encoder, struct error *error)
{
    return leave_part(encoder, BLOCK_PAUSE, error);
}

int encoder_finish(struct encoder *encoder, struct error *error)
{
    return leave_part(encoder, BLOCK_END, error);
}

void encoder_free(struct encoder *encoder)
{
    if (!encoder)
        return;
    ZSTD_freeCCtx(encoder->compressor);
    catalog_mark_free(&encoder->mark);
    ARRAY_FREE(encoder->clocks);
    packer_free(&encoder->packer);
    state_free(&encoder->state);
    ARRAY_FREE(encoder->notes);
    ARRAY_FREE(encoder->entries);
    ARRAY_FREE(encoder->payload);
    ARRAY_FREE(encoder->block);
    free(encoder);
}
