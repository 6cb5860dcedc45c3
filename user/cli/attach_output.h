/* A source that records what is read through it. */
#pragma once

#include "trace/writer.h"

struct recording {
    struct source source; /* it borrows the inner one, and is not freed as a source */
    struct source *inner;
    struct writer *writer;
    bool failed;
};

int recording_open(struct recording *recording, const struct writer_options *options,
                   const struct catalog *catalog, struct source *inner, struct error *error);

/* Records the rest of the inner source, which must be coming to its end, and finishes the recording. It does
 * nothing after a failed read. */
int recording_finish(struct recording *recording, struct error *error);

/* Safe on a zeroed one. */
void recording_free(struct recording *recording);
