#include "trace/recording/decoder.h"

#include "base/nanos.h"
#include "trace/recording/columns.h"
#include "trace/recording/mending.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/param.h>

enum footing {
    FOOTING_NONE,    /* no block has been read */
    FOOTING_OPENING, /* it began at a later part, and waits for the values to start from */
    FOOTING_SURE,
    FOOTING_LOST, /* something was missed, and it waits for the values to resume from */
};

struct progress {
    enum footing footing;
    uint64_t uid, next_number;
    enum block_type last_type;
    bool restoring; /* inside a state that it is using */
    bool finished;
    int64_t watermark_ns; /* of the last block */
    int64_t given_ns;     /* of the last batch */
    int64_t doubted_ns;   /* how far the current damage has been reported */
    bool reported;
    struct doubt damage;
    struct doubt closing_damage; /* no text if there is none */
};

struct decoder {
    const char *name;
    bool repeats_allowed;
    bool previewed, preview_failed; /* after a preview the catalog is complete, and must not change */
    struct legend legend;
    ZSTD_DCtx *decompressor;
    struct bytes inflated;

    struct progress progress;
    struct block_finder finder;
    struct mending mending;
    ARRAY(struct doubt) doubts;
    ARRAY(struct clock_sample) clock_samples;
    struct unpacker unpacker;
};

struct decoder *decoder_new(struct catalog *catalog, const char *name)
{
    struct decoder *decoder = NEW(struct decoder);

    decoder->name = name;
    decoder->legend.catalog = catalog;
    decoder->decompressor = ZSTD_createDCtx();
    if (!decoder->decompressor)
        alloc_failed();
    decoder_restart(decoder);
    return decoder;
}

void decoder_restart(struct decoder *decoder)
{
    decoder->progress = (struct progress){.watermark_ns = TIME_MIN, .given_ns = TIME_MIN};
    decoder->unpacker.columns[COLUMN_KINDS] = (struct cursor){0};
    block_finder_free(&decoder->finder);
    mending_free(&decoder->mending);
}

void decoder_set_name(struct decoder *decoder, const char *name)
{
    decoder->name = name;
}

void decoder_allow_repeats(struct decoder *decoder)
{
    decoder->repeats_allowed = true;
}

void decoder_feed(struct decoder *decoder, const uint8_t *bytes, size_t size)
{
    block_finder_feed(&decoder->finder, bytes, size);
}

void decoder_close(struct decoder *decoder, const char *damage)
{
    decoder->finder.closed = true;
    if (damage)
        decoder->progress.closing_damage = doubt_make(DOUBT_DAMAGED, ID_NONE, 0, TIME_MAX, "%s", damage);
}

bool decoder_saw_end(const struct decoder *decoder)
{
    return decoder->progress.last_type == BLOCK_END;
}

/* Only the first cause is kept until the footing is regained, as the others mostly follow from it. */
__attribute__((format(printf, 2, 3))) static void lose_footing(struct decoder *decoder, const char *format,
                                                               ...)
{
    struct progress *progress = &decoder->progress;
    char cause[128];
    va_list args;

    progress->restoring = false;
    if (progress->footing == FOOTING_LOST)
        return;
    va_start(args, format);
    vsnprintf(cause, sizeof(cause), format, args);
    va_end(args);
    progress->footing = FOOTING_LOST;
    progress->damage = doubt_make(DOUBT_DAMAGED, ID_NONE, 0, 0, "%s is damaged: %s", decoder->name, cause);
    progress->doubted_ns = progress->given_ns;
    progress->reported = false;
}

static void doubt_up_to(struct decoder *decoder, int64_t to_ns)
{
    struct progress *progress = &decoder->progress;

    if (progress->footing != FOOTING_LOST || (progress->reported && to_ns <= progress->doubted_ns))
        return;
    progress->damage.from_ns = progress->doubted_ns;
    progress->damage.to_ns = progress->doubted_ns = MAX(to_ns, progress->doubted_ns);
    progress->reported = true;
    ARRAY_PUSH(decoder->doubts, progress->damage);
}

/* Whether the block is to be read. */
static bool admit(struct decoder *decoder, const struct block *block)
{
    struct progress *progress = &decoder->progress;
    uint64_t skipped = decoder->finder.skipped;
    bool first = !progress->last_type;

    decoder->finder.skipped = 0;
    if (skipped)
        lose_footing(decoder, "%" PRIu64 " bytes before block %" PRIu64 " fail their checksum", skipped,
                     block->number);
    if (!first && block->uid != progress->uid) {
        lose_footing(decoder, "it holds a block of another recording");
        return false;
    }
    if (!first && (block->number < progress->next_number || progress->last_type == BLOCK_END)) {
        if (!decoder->repeats_allowed || block->number >= progress->next_number)
            lose_footing(decoder, "block %" PRIu64 " is repeated or out of place", block->number);
        return false;
    }
    if (block->watermark_ns < progress->watermark_ns || !block->type) {
        lose_footing(decoder, "block %" PRIu64 " is malformed", block->number);
        return false;
    }
    if (progress->footing == FOOTING_NONE && block->type == BLOCK_BEGIN)
        progress->footing = block->number ? FOOTING_OPENING : FOOTING_SURE;
    else if (progress->footing == FOOTING_NONE)
        lose_footing(decoder, "its beginning is missing");
    else if (block->number != progress->next_number && progress->last_type == BLOCK_PAUSE)
        lose_footing(decoder, "a file of the recording is missing (blocks %" PRIu64 " to %" PRIu64 ")",
                     progress->next_number, block->number - 1);
    else if (block->number != progress->next_number)
        lose_footing(decoder, "blocks %" PRIu64 " to %" PRIu64 " are missing", progress->next_number,
                     block->number - 1);
    progress->uid = block->uid;
    progress->next_number = block->number + 1;
    progress->last_type = block->type;
    return true;
}

static void read_notes(struct decoder *decoder, struct cursor *payload)
{
    struct clock_sample sample;
    struct cursor fields;
    uint64_t tag;

    while (entry_next(payload, &tag, &fields)) {
        if (tag == ENTRY_DOUBT)
            ARRAY_PUSH(decoder->doubts, legend_read_doubt(&decoder->legend, &fields));
        else if (tag == ENTRY_CLOCK && legend_read_clock(&decoder->legend, &fields, &sample))
            ARRAY_PUSH(decoder->clock_samples, sample);
        payload->failed |= fields.failed;
    }
}

/* The doubt runs on to the greatest l so far: a lost receive may depend on a send that is yet to be read. */
static void read_state(struct decoder *decoder, const struct block *block, struct cursor *payload)
{
    struct progress *progress = &decoder->progress;
    struct cursor fields;
    uint64_t tag;
    bool whole = true;

    mending_clear(&decoder->mending);
    while (entry_next(payload, &tag, &fields)) {
        if (tag == ENTRY_REACH) {
            progress->restoring = true;
            mending_begin_state(&decoder->mending);
            doubt_up_to(decoder, (int64_t)cursor_signed(&fields));
        } else if (tag == ENTRY_DOUBT) {
            ARRAY_PUSH(decoder->doubts, legend_read_doubt(&decoder->legend, &fields));
        } else if (tag == ENTRY_HELD_TEXT) {
            mending_read_texts(&decoder->mending, &decoder->legend, &fields);
        } else if (tag == ENTRY_HELD) {
            mending_restore(&decoder->mending, &decoder->legend, &fields, block->watermark_ns,
                            progress->footing == FOOTING_OPENING);
        }
        whole &= !fields.failed;
    }
    mending_settle(&decoder->mending);
    payload->failed |= !whole;
    if (progress->restoring && !payload->failed && !(block->flags & BLOCK_CONTINUED))
        progress->footing = FOOTING_SURE;
}

static void open_events(struct decoder *decoder, const struct block *block, struct cursor payload,
                        struct batch *batch)
{
    struct unpacker *unpacker = &decoder->unpacker;

    if (decoder->progress.footing == FOOTING_OPENING)
        lose_footing(decoder, "the values that it starts from are missing");
    if (!cursor_left(&payload))
        return;
    unpacker_open(unpacker, payload, &decoder->legend, decoder->progress.watermark_ns, block->watermark_ns);
    if (unpacker->faulty)
        lose_footing(decoder, "block %" PRIu64 " is malformed", block->number);
    if (unpacker_has_more(unpacker))
        ARRAY_FOR_EACH (shape, unpacker->shapes)
            if (shape->process != ID_NONE)
                mending_note(&decoder->mending, shape->process, shape->flags);
    batch->packets = unpacker->packets.items;
    batch->packet_count = unpacker->packets.count;
}

static int refuse(const struct decoder *decoder, struct error *error)
{
    error_prefix(error, "%s: ", decoder->name);
    return -EPROTO;
}

static int read_block(struct decoder *decoder, const struct block *block, struct batch *batch,
                      struct error *error)
{
    struct progress *progress = &decoder->progress;
    bool state = block->type == BLOCK_STATE || block->type == BLOCK_TEXT_STATE;

    if (block->type >= BLOCK_TYPE_COUNT && block->flags & BLOCK_ESSENTIAL)
        return error_set(error, EPROTONOSUPPORT, "%s has a block of type %d, which needs a later hlctrace",
                         decoder->name, block->type);
    doubt_up_to(decoder, block->watermark_ns);
    if (!state || progress->footing != FOOTING_SURE) {
        struct cursor payload = block_unpack(block, decoder->decompressor, &decoder->inflated);

        if (block->type == BLOCK_CATALOG && decoder->previewed)
            payload.failed |= decoder->preview_failed;
        else if (block->type == BLOCK_CATALOG && legend_read(&decoder->legend, &payload, error))
            return refuse(decoder, error);
        if (block->type == BLOCK_NOTES)
            read_notes(decoder, &payload);
        if (state)
            read_state(decoder, block, &payload);
        if (block->type == BLOCK_EVENTS || block->type == BLOCK_TEXT_EVENTS)
            open_events(decoder, block, payload, batch);
        if (payload.failed)
            lose_footing(decoder, "block %" PRIu64 " is malformed", block->number);
    }
    progress->watermark_ns = block->watermark_ns;
    return 0;
}

/* Other recorders' processes are not in question, so with those about the doubt names its own. */
static void doubt_the_rest(struct decoder *decoder)
{
    const struct legend *legend = &decoder->legend;
    const struct mending *mending = &decoder->mending;
    size_t before = decoder->doubts.count;
    struct doubt doubt = doubt_make(
        DOUBT_BROKEN_OFF, ID_NONE, decoder->progress.given_ns, TIME_MAX, "%s %s", decoder->name,
        decoder->progress.last_type ? "breaks off: its recorder did not finish it, or it was cut short"
                                    : "breaks off before its first block");

    for (size_t i = 0;
         i < legend->processes.count && legend->catalog->recorders.count > legend->recorders.count; i++) {
        doubt.process = numbering_find(&legend->processes, i);
        if (doubt.process != ID_NONE && !mending_is_over(mending, doubt.process))
            ARRAY_PUSH(decoder->doubts, doubt);
    }
    doubt.process = ID_NONE;
    if (decoder->doubts.count == before)
        ARRAY_PUSH(decoder->doubts, doubt);
}

static void finish(struct decoder *decoder)
{
    struct progress *progress = &decoder->progress;
    bool whole = progress->last_type == BLOCK_END || progress->last_type == BLOCK_PAUSE;

    if (whole && decoder->finder.skipped)
        lose_footing(decoder, "%" PRIu64 " bytes after its end are no part of it", decoder->finder.skipped);
    doubt_up_to(decoder, TIME_MAX);
    if (progress->closing_damage.text[0]) {
        progress->closing_damage.from_ns = progress->given_ns;
        ARRAY_PUSH(decoder->doubts, progress->closing_damage);
    }
    if (progress->last_type == BLOCK_PAUSE)
        mending_close(&decoder->mending, progress->watermark_ns);
    if (!whole)
        doubt_the_rest(decoder);
    progress->finished = true;
    progress->watermark_ns = TIME_MAX;
}

/* Moves on by one block. */
static int advance(struct decoder *decoder, struct batch *batch, struct error *error)
{
    struct block block;
    int found = block_finder_next(&decoder->finder, &block, error);

    if (found < 0)
        return refuse(decoder, error);
    if (!found && !decoder->finder.closed)
        return SOURCE_WAIT;
    if (!found)
        finish(decoder);
    else if (admit(decoder, &block) && read_block(decoder, &block, batch, error))
        return -EPROTO;
    return SOURCE_BATCH;
}

int decoder_read(struct decoder *decoder, struct batch *batch, struct error *error)
{
    struct progress *progress = &decoder->progress;
    struct unpacker *unpacker = &decoder->unpacker;

    *batch = (struct batch){0};
    decoder->doubts.count = decoder->clock_samples.count = decoder->mending.events.count = 0;
    if (progress->finished)
        return SOURCE_END;

    int status = unpacker_has_more(unpacker) ? SOURCE_BATCH : advance(decoder, batch, error);

    if (status != SOURCE_BATCH)
        return status;
    batch->events = decoder->mending.events.items;
    batch->event_count = decoder->mending.events.count;
    if (unpacker_has_more(unpacker)) {
        batch->events = unpacker->events;
        batch->event_count = unpacker_next(unpacker);
        if (unpacker->has_keys || decoder->mending.keys.count)
            for (size_t i = 0; i < batch->event_count; i++)
                mending_note_keys(&decoder->mending, &batch->events[i]);
        if (unpacker->faulty)
            lose_footing(decoder, "block %" PRIu64 " is malformed", progress->next_number - 1);
    }
    doubt_up_to(decoder, progress->watermark_ns);
    batch->doubts = decoder->doubts.items;
    batch->doubt_count = decoder->doubts.count;
    batch->clock_samples = decoder->clock_samples.items;
    batch->clock_sample_count = decoder->clock_samples.count;
    batch->watermark_ns = unpacker_has_more(unpacker) ? unpacker->order_ns : progress->watermark_ns;
    progress->given_ns = batch->watermark_ns;
    return SOURCE_BATCH;
}

int decoder_preview(struct decoder *decoder, const struct block *block, struct error *error)
{
    decoder->previewed = true;
    if (block->type != BLOCK_CATALOG && block->type != BLOCK_NOTES)
        return 0;

    struct cursor payload = block_unpack(block, decoder->decompressor, &decoder->inflated);
    int status = legend_read(&decoder->legend, &payload, error);

    decoder->preview_failed |= payload.failed;
    return status;
}

const struct legend *decoder_legend(const struct decoder *decoder)
{
    return &decoder->legend;
}

void decoder_free(struct decoder *decoder)
{
    if (!decoder)
        return;
    legend_free(&decoder->legend);
    ZSTD_freeDCtx(decoder->decompressor);
    ARRAY_FREE(decoder->inflated);
    block_finder_free(&decoder->finder);
    mending_free(&decoder->mending);
    ARRAY_FREE(decoder->doubts);
    ARRAY_FREE(decoder->clock_samples);
    unpacker_free(&decoder->unpacker);
    free(decoder);
}
