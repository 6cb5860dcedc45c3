#include "fleet/remote.h"

#include "trace/output.h"
#include "trace/recording/decoder.h"

#include <poll.h>

enum {
    WAIT_MS = 2
};

struct remote {
    struct source source;
    struct fetcher *fetcher;
    size_t number;
    struct decoder *decoder;
    struct bytes parcel;
    char *name;
};

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);
    int status;

    while ((status = decoder_read(remote->decoder, batch, error)) == SOURCE_WAIT) {
        if (decoder_saw_end(remote->decoder))
            decoder_close(remote->decoder, NULL);
        else if (fetcher_take(remote->fetcher, remote->number, &remote->parcel))
            decoder_feed(remote->decoder, remote->parcel.items, remote->parcel.count);
        else
            break;
    }
    return status;
}

static void free_remote(struct source *source)
{
    struct remote *remote = CONTAINER_OF(source, struct remote, source);

    decoder_free(remote->decoder);
    ARRAY_FREE(remote->parcel);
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

struct copy {
    const struct map *elsewhere;
    int fd;
    struct block_finder finder;
    uint64_t next_number;
};

/* A reader of files takes a repeated block for damage, so repeats are left out here. Damaged blocks are too,
 * and show as gaps in the numbers. */
static int copy_blocks(struct copy *copy, const struct bytes *parcel, struct error *error)
{
    struct block block;
    int status;

    block_finder_feed(&copy->finder, parcel->items, parcel->count);
    while ((status = block_finder_next(&copy->finder, &block, error)) > 0) {
        if (block.number < copy->next_number || block.number >= map_get(copy->elsewhere, block.uid, 0))
            continue;
        copy->next_number = block.number + 1;
        if (!output_write_fully(copy->fd, block.stored - BLOCK_HEADER_SIZE,
                                BLOCK_HEADER_SIZE + block.stored_size))
            return error_errno(error, "cannot keep a copy of the run (TMPDIR names another folder)");
    }
    return status;
}

static int copy_recording(struct fetcher *fetcher, size_t number, struct copy *copy, struct error *error)
{
    struct bytes parcel = {0};
    int status = 0;

    while (!status && fetcher_recording(fetcher, number).behind) {
        if (fetcher_take(fetcher, number, &parcel))
            status = copy_blocks(copy, &parcel, error);
        else if (fetcher_is_cut_off(fetcher, error))
            status = -EIO;
        else
            poll(NULL, 0, WAIT_MS);
    }
    ARRAY_FREE(parcel);
    block_finder_free(&copy->finder);
    return status;
}

int remote_download(const struct run_url *url, const struct map *elsewhere, int fd, struct error *error)
{
    struct fetcher *fetcher;
    int status = fetcher_open(url, notify_nobody, &fetcher, error);

    if (!status && !fetcher_count(fetcher))
        status = error_set(error, ENOENT, "nothing has been recorded to %s", url->name);
    for (size_t i = 0; !status && i < fetcher_count(fetcher); i++)
        status = copy_recording(fetcher, i, &(struct copy){elsewhere, .fd = fd}, error);
    fetcher_free(fetcher);
    return status;
}
