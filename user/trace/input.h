/* Opens what the user named as traces: recordings or trace lines, gzipped or not, files, pipes or "-".
 * All trace lines together are one source; so are the files of one recorder. The input owns its sources. */
#pragma once

#include "trace/lookalikes.h"
#include "trace/source.h"

enum input_mode {
    /* The catalog is complete, clock samples included, when input_open returns, and no source ever waits. */
    INPUT_WHOLE,
    /* Recordings are read as they arrive, and the catalog grows as they are read. */
    INPUT_LIVE,
};

struct input;

int input_open(const char *const *paths, size_t path_count, enum input_mode mode, struct catalog *catalog,
               struct input **input, struct error *error);

struct stream;

/* Embedded in whatever can open names that are not files. `open` stands in for stream_open, and so the stream
 * is closed even if it fails. The stream's name must last until the next call. */
struct input_opener {
    int (*open)(struct input_opener *opener, struct stream *stream, const char *path, struct error *error);
};

/* As input_open with INPUT_WHOLE. */
int input_open_by(struct input_opener *opener, const char *const *paths, size_t path_count,
                  struct catalog *catalog, struct input **input, struct error *error);

size_t input_source_count(const struct input *input);
struct source *input_source(const struct input *input, size_t number);

/* Among the names so far that are not in the catalog. */
void input_search_lookalikes(const struct input *input, struct lookalikes *found);

/* INPUT_WHOLE only: starts every source again, and says how much has been read, from 0 to 1. */
int input_rewind(struct input *input, struct error *error);
double input_progress(const struct input *input);

void input_free(struct input *input);
