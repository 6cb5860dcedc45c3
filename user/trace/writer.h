/* Writes batches as a recording. It stores the catalog's entries as they appear, so the catalog must outlive
 * it. A recording that was not finished reads as broken off after its last whole block. */
#pragma once

#include "trace/source.h"

struct writer_options {
    const char *path;     /* "-" is standard output */
    bool force;           /* replace an existing file */
    bool live;            /* write at least every quarter of a second, and never block the caller */
    int64_t rotate_bytes; /* start a new file past this size; 0 for never */
};

struct writer;

int writer_open(const struct writer_options *options, const struct catalog *catalog, struct writer **writer,
                struct error *error);
int writer_write(struct writer *writer, const struct batch *batch, struct error *error);
int writer_finish(struct writer *writer, struct error *error);
void writer_free(struct writer *writer);
