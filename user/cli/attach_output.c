#include "cli/attach_output.h"

#include <poll.h>

static int read_and_record(struct source *source, struct batch *batch, struct error *error)
{
    struct recording *recording = CONTAINER_OF(source, struct recording, source);
    int status = source_read(recording->inner, batch, error);
    int written = status == SOURCE_BATCH ? writer_write(recording->writer, batch, error) : 0;

    recording->failed = status < 0 || written < 0;
    return written < 0 ? written : status;
}

int recording_open(struct recording *recording, const struct writer_options *options,
                   const struct catalog *catalog, struct source *inner, struct error *error)
{
    *recording = (struct recording){
        .source = {.read = read_and_record, .name = inner->name, .fd = inner->fd},
        .inner = inner,
    };
    return writer_open(options, catalog, &recording->writer, error);
}

int recording_finish(struct recording *recording, struct error *error)
{
    struct batch batch;
    int status;

    if (recording->failed)
        return 0;
    while ((status = source_read(&recording->source, &batch, error)) > SOURCE_END)
        if (status == SOURCE_WAIT)
            poll(&(struct pollfd){recording->source.fd, POLLIN, 0}, 1, 10);
    return status < 0 ? status : writer_finish(recording->writer, error);
}

void recording_free(struct recording *recording)
{
    if (recording->writer)
        writer_free(recording->writer);
}
