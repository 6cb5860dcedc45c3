/* Takes the blocks of a recording to its file, or files. A live outbox queues them for a thread of its own,
 * so that a slow disk or reader never holds up the caller; a failure then shows at a later call. */
#pragma once

#include "trace/recording/encoder.h"
#include "trace/writer.h"

struct outbox;

int outbox_open(const struct writer_options *options, struct outbox **outbox, struct error *error);
struct block_sink *outbox_sink(struct outbox *outbox);

/* The bytes put since the last file was begun. */
uint64_t outbox_file_size(const struct outbox *outbox);

/* The next block goes into the next file. */
void outbox_rotate(struct outbox *outbox);

/* Waits for the queue to drain, for as long as it is moving, and closes the file. */
int outbox_finish(struct outbox *outbox, struct error *error);
void outbox_free(struct outbox *outbox);
