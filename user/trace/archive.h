/* Recordings that are read whole. Adding a file goes through it once without inflating its events, to
 * complete the catalog and to find which recordings it has parts of. Each recording is then a source, whose
 * parts come in their own order, whatever order they were named in. */
#pragma once

#include "trace/source.h"
#include "trace/stream.h"

struct archive;

struct archive *archive_new(struct catalog *catalog);

/* Reads the rest of a stream of which nothing has been used. What cannot be read twice is copied to an
 * unlinked file in $TMPDIR. */
int archive_add(struct archive *archive, struct stream *stream, struct error *error);

/* After the last file. */
int archive_finish(struct archive *archive, struct error *error);

size_t archive_source_count(const struct archive *archive);
struct source *archive_source(const struct archive *archive, size_t number);
void archive_rewind(struct archive *archive);

/* In bytes. */
uint64_t archive_size(const struct archive *archive);
uint64_t archive_position(const struct archive *archive);

void archive_free(struct archive *archive);
