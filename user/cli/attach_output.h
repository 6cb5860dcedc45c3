/* A source that records what is read through it, to a file or to a run on a NATS server. */
#pragma once

#include "cli/args.h"
#include "fleet/publisher.h"
#include "trace/writer.h"

extern const struct option_spec spool_options[];

struct recording {
    struct source source; /* it borrows the inner one, and is not freed as a source */
    struct source *inner;
    struct writer *writer;
    struct run_url url;
    struct publisher_options publishing; /* its URL is NULL for a file */
    struct publisher *publisher;
    bool failed;
};

/* Reads what the command line says about a server into a zeroed recording. */
int recording_configure(struct recording *recording, const struct args *args, struct error *error);

int recording_open(struct recording *recording, const struct writer_options *options,
                   const struct catalog *catalog, struct source *inner, struct error *error);

/* Records the rest of the inner source, which must be coming to its end, and finishes the recording. It does
 * nothing after a failed read. */
int recording_finish(struct recording *recording, struct error *error);

/* Safe on a zeroed one. */
void recording_free(struct recording *recording);
