/* Turns batches into the blocks of a recording, and knows nothing of where they go. It reads the catalog,
 * which it borrows, only during its calls. After an error it can only be freed. */
#pragma once

#include "trace/source.h"

/* Embedded in whatever takes the blocks. Each call brings one whole block of less than 512 KB. */
struct block_sink {
    int (*put)(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error);
};

struct encoder;

/* `uid` tells this recording from all others; 0 picks one at random. */
struct encoder *encoder_new(const struct catalog *catalog, uint64_t uid, struct block_sink *sink);

/* Puts out blocks as they fill. */
int encoder_add(struct encoder *encoder, const struct batch *batch, struct error *error);

/* Puts out all that has been added; with nothing new, a heartbeat that carries the watermark. */
int encoder_flush(struct encoder *encoder, struct error *error);

/* Ends a part. The next block begins another, which can be read alone, from the values then held. */
int encoder_pause(struct encoder *encoder, struct error *error);

int encoder_finish(struct encoder *encoder, struct error *error);
void encoder_free(struct encoder *encoder);
