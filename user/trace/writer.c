#include "trace/writer.h"

#include "base/nanos.h"
#include "trace/outbox.h"

/* A live source gives a batch every 100 ms or sooner, so flushes are at most a quarter of a second apart. */
#define FLUSH_AFTER_NS (150 * MILLISECOND)

struct writer {
    struct outbox *outbox;
    struct encoder *encoder;
    bool live;
    uint64_t rotate_bytes;
    bool file_has_events;
    int64_t flushed_ns;
    int status;
    struct error error;
};

int writer_open(const struct writer_options *options, const struct catalog *catalog, struct writer **writer,
                struct error *error)
{
    struct outbox *outbox;
    int status = outbox_open(options, &outbox, error);

    *writer = NULL;
    if (status)
        return status;
    *writer = NEW(struct writer);
    (*writer)->outbox = outbox;
    (*writer)->encoder = encoder_new(catalog, options->uid, outbox_sink(outbox));
    (*writer)->live = options->live;
    (*writer)->rotate_bytes = (uint64_t)options->rotate_bytes;
    return 0;
}

/* A file is left only when there are events for the next, so that none is made just to hold the catalog. */
static int write_batch(struct writer *writer, const struct batch *batch, struct error *error)
{
    int status;

    if (writer->rotate_bytes && writer->file_has_events && batch->event_count &&
        outbox_file_size(writer->outbox) >= writer->rotate_bytes) {
        if ((status = encoder_pause(writer->encoder, error)))
            return status;
        outbox_rotate(writer->outbox);
    }
    writer->file_has_events |= batch->event_count > 0;
    status = encoder_add(writer->encoder, batch, error);
    if (status || !writer->live)
        return status;

    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (now_ns - writer->flushed_ns < FLUSH_AFTER_NS)
        return 0;
    writer->flushed_ns = now_ns;
    return encoder_flush(writer->encoder, error);
}

static int outcome(const struct writer *writer, struct error *error)
{
    if (writer->status)
        *error = writer->error;
    return writer->status;
}

int writer_write(struct writer *writer, const struct batch *batch, struct error *error)
{
    if (!writer->status)
        writer->status = write_batch(writer, batch, &writer->error);
    return outcome(writer, error);
}

int writer_finish(struct writer *writer, struct error *error)
{
    if (!writer->status)
        writer->status = encoder_finish(writer->encoder, &writer->error);
    if (!writer->status)
        writer->status = outbox_finish(writer->outbox, &writer->error);
    return outcome(writer, error);
}

void writer_free(struct writer *writer)
{
    if (!writer)
        return;
    encoder_free(writer->encoder);
    outbox_free(writer->outbox);
    free(writer);
}
