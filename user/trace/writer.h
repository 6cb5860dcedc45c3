/* Writes batches as a recording. It stores the catalog's entries as they appear, so the catalog must outlive
 * it. A recording that was not finished reads as broken off after its last whole block.
 * After an error, later calls repeat it and write nothing more. */
#pragma once

#include "trace/source.h"

struct writer_options {
    const char *path;     /* "-" is standard output */
    bool force;           /* replace an existing file */
    bool live;            /* write at least every quarter of a second, and never block the caller */
    int64_t rotate_bytes; /* start a new file past this size; 0 for never */

    /* 0 gives the default for each of these. */
    uint64_t uid;        /* of the recording; random */
    int64_t queue_bytes; /* live: how much may wait for a stalled reader; 64 MiB */
    int64_t patience_ns; /* live: how long finishing waits for a reader that takes nothing; 5 s */
};

struct writer;

int writer_open(const struct writer_options *options, const struct catalog *catalog, struct writer **writer,
                struct error *error);
int writer_write(struct writer *writer, const struct batch *batch, struct error *error);
int writer_finish(struct writer *writer, struct error *error);
void writer_free(struct writer *writer);
