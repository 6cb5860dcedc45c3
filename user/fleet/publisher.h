/* Publishes batches as a recording in a run on a NATS server. A thread of its own does the sending, so the
 * caller never waits for the network or the disk. A block is kept, on disk if need be, until the server has
 * acknowledged it. One that cannot be kept leaves a gap in the blocks' numbers, which a reader must doubt. */
#pragma once

#include "fleet/notice.h"
#include "fleet/url.h"
#include "trace/source.h"

/* Whatever they point to must outlive the publisher. */
struct publisher_options {
    const struct run_url *url;
    const char *spool_folder;
    int64_t spool_bytes;
    int64_t linger_ns; /* how long finishing waits for a server that takes nothing */
    notifier *notify;
};

struct publisher;

/* The catalog, which is borrowed, must have its recorder. On success the server knows of the recording, so
 * from then on no monitor of the run can overlook it. */
int publisher_open(const struct publisher_options *options, const struct catalog *catalog,
                   struct publisher **publisher, struct error *error);
int publisher_write(struct publisher *publisher, const struct batch *batch, struct error *error);

/* Fails if some of the recording has not reached the server, and says what became of it. */
int publisher_finish(struct publisher *publisher, struct error *error);
void publisher_free(struct publisher *publisher);
