/* Reads trace lines from any number of files into one source. Nothing comes out until all have gone in. It
 * borrows the catalog. */
#pragma once

#include "trace/bytes.h"
#include "trace/lookalikes.h"
#include "trace/source.h"

struct lines;

enum {
    LINES_MEMORY = 8 << 20
};

/* It holds about three times `memory`, and spools the rest to $TMPDIR. */
struct lines *lines_new(struct catalog *catalog, size_t memory);

/* For each file: begin, then feed it piece by piece. Feeding removes what it has used from `piece`. */
void lines_begin_file(struct lines *lines, const char *name);
int lines_feed(struct lines *lines, struct bytes *piece, bool last, struct error *error);

/* After the last file. The source is freed with the lines, and freeing it frees them. */
int lines_finish(struct lines *lines, struct error *error);
struct source *lines_source(struct lines *lines);
void lines_rewind(struct lines *lines);

/* Among the names that are not in the catalog. */
void lines_search_lookalikes(const struct lines *lines, struct lookalikes *found);

/* In events. */
uint64_t lines_size(const struct lines *lines);
uint64_t lines_position(const struct lines *lines);

void lines_free(struct lines *lines);
