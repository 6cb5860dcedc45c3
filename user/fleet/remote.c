#include "fleet/remote.h"

#include "fleet/server.h"
#include "trace/output.h"
#include "trace/recording/decoder.h"
#include "trace/recording/encoder.h"

#include <poll.h>

enum {
    WAIT_MS = 2
};

struct remote {
    struct source source;
    struct fetcher *fetcher;
    size_t number;
    struct decoder *decoder;
    struct bytes range;
    char *name;
    bool given_up;
};

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);
    int status;

    while ((status = decoder_read(remote->decoder, batch, error)) == SOURCE_WAIT) {
        struct fetched_recording recording = fetcher_recording(remote->fetcher, remote->number);

        /* Closed early, the decoder doubts each of its processes, as it does for a file that breaks off. */
        if (decoder_saw_end(remote->decoder) ||
            ((recording.superseded || remote->given_up) && !recording.behind))
            decoder_close(remote->decoder, NULL);
        else if (fetcher_take(remote->fetcher, remote->number, &remote->range))
            decoder_feed(remote->decoder, remote->range.items, remote->range.count);
        else
            break;
    }
    return status;
}

static void free_remote(struct source *source)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);

    decoder_free(remote->decoder);
    ARRAY_FREE(remote->range);
    free(remote->name);
    free(remote);
}

struct source *remote_source_new(struct fetcher *fetcher, size_t number, struct catalog *catalog)
{
    struct remote *remote = NEW(struct remote);

    remote->fetcher = fetcher;
    remote->number = number;
    remote->name = xasprintf("the recording of host %s", fetcher_recording(fetcher, number).host);
    remote->decoder = decoder_new(catalog, remote->name);
    remote->source = (struct source){read_batch, free_remote, remote->name, -1};
    decoder_allow_repeats(remote->decoder);
    return &remote->source;
}

struct fetched_recording remote_source_recording(struct source *source)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);

    return fetcher_recording(remote->fetcher, remote->number);
}

bool remote_source_give_up(struct source *source)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);

    if (remote->given_up || remote_source_recording(source).finished)
        return false;
    remote->given_up = true;
    return true;
}

struct copy {
    struct block_sink sink;
    const struct map *elsewhere;
    int fd;
    struct block_finder finder;
    uint64_t next_number;
};

static int put_block(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error)
{
    return output_write_fully(CONTAINER_OF(sink, struct copy, sink)->fd, block, size)
               ? 0
               : error_errno(error, "cannot keep a copy of the run (TMPDIR names another folder)");
}

/* A reader of files takes a repeated block for damage, so repeats are left out here. Damaged blocks are too,
 * and show as gaps in the numbers. */
static int copy_blocks(struct copy *copy, const struct bytes *range, struct error *error)
{
    struct block block;
    int status;

    block_finder_feed(&copy->finder, range->items, range->count);
    while ((status = block_finder_next(&copy->finder, &block, error)) > 0) {
        if (block.number < copy->next_number || block.number >= map_get(copy->elsewhere, block.uid, 0))
            continue;
        copy->next_number = block.number + 1;
        if (put_block(&copy->sink, block.stored - BLOCK_HEADER_SIZE, BLOCK_HEADER_SIZE + block.stored_size,
                      error))
            return -EIO;
    }
    return status;
}

static int copy_recording(struct fetcher *fetcher, size_t number, struct copy *copy, struct error *error)
{
    struct bytes range = {0};
    int status = 0;

    while (!status && fetcher_recording(fetcher, number).behind) {
        if (fetcher_take(fetcher, number, &range))
            status = copy_blocks(copy, &range, error);
        else if (!(status = fetcher_check(fetcher, SERVER_RECOVERY_NS, error)))
            poll(NULL, 0, WAIT_MS);
    }
    ARRAY_FREE(range);
    block_finder_free(&copy->finder);
    return status;
}

/* As a recording of no process, so that a converted copy of the run keeps it too. */
static int copy_doubt(const struct doubt *doubt, struct copy *copy, struct error *error)
{
    struct catalog nobody = {0};
    struct encoder *encoder = encoder_new(&nobody, 0, &copy->sink);
    int status = encoder_add(
        encoder, &(struct batch){.doubts = doubt, .doubt_count = 1, .watermark_ns = TIME_MIN}, error);

    if (!status)
        status = encoder_finish(encoder, error);
    encoder_free(encoder);
    return status;
}

int remote_download(const struct run_url *url, notifier *notify, const struct map *elsewhere, int fd,
                    struct error *error)
{
    struct fetcher *fetcher;
    struct doubt doubt;
    int status = fetcher_open(url, notify, &fetcher, error);

    if (status)
        return status;
    for (size_t i = 0; !status && i < fetcher_count(fetcher); i++)
        status = copy_recording(fetcher, i, &(struct copy){{put_block}, elsewhere, .fd = fd}, error);

    bool doubted = fetcher_take_doubt(fetcher, &doubt);

    if (!status && !fetcher_count(fetcher))
        status = doubted ? error_set(error, ENOENT, "no recording is left: %s", doubt.text)
                         : error_set(error, ENOENT, "nothing has been recorded to %s", url->name);
    if (!status && doubted)
        status = copy_doubt(&doubt, &(struct copy){{put_block}, .fd = fd}, error);
    fetcher_free(fetcher);
    return status;
}
