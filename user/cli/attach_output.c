#include "cli/attach_output.h"

#include "base/nanos.h"
#include "cli/say.h"
#include "cli/traces.h"

#include <poll.h>

#define SPOOL_BYTES_MIN 4096

const struct option_spec spool_options[] = {
    {"spool", 0, "FOLDER", "where a recording waits while its NATS server is away (default: /var/tmp)"},
    {"spool-limit", 0, "SIZE", "the most that may wait there; past it, events are dropped (default: 1G)"},
    {"linger", 0, "D", "how long to wait for an absent server at the end (default: 10s)"},
    {0},
};

int recording_configure(struct recording *recording, const struct args *args, struct error *error)
{
    const char *output = args_value(args, "output"), *folder = args_value(args, "spool");
    struct publisher_options *options = &recording->publishing;

    if (!output || !run_url_recognise(output)) {
        for (const struct option_spec *spec = spool_options; spec->name; spec++)
            if (args_value(args, spec->name))
                return error_set(error, EINVAL, "--%s is for recording with -o nats://HOST/RUN", spec->name);
        return 0;
    }
    *options = (struct publisher_options){&recording->url, folder ? folder : "/var/tmp", INT64_C(1) << 30,
                                          10 * SECOND, say};
    if (traces_take_url(output, &recording->url, error) ||
        args_size(args, "spool-limit", SPOOL_BYTES_MIN, &options->spool_bytes, error) ||
        args_duration(args, "linger", 0, &options->linger_ns, error))
        return -EINVAL;
    if (args_value(args, "rotate") || args_flag(args, "force"))
        return error_set(error, EINVAL,
                         "--rotate and --force are for files; a run on a server is only added to");
    return 0;
}

static int read_and_record(struct source *source, struct batch *batch, struct error *error)
{
    struct recording *recording = CONTAINER_OF(source, struct recording, source);
    int status = source_read(recording->inner, batch, error);
    int written = status != SOURCE_BATCH ? 0
                  : recording->publisher ? publisher_write(recording->publisher, batch, error)
                                         : writer_write(recording->writer, batch, error);

    recording->failed = status < 0 || written < 0;
    return written < 0 ? written : status;
}

int recording_open(struct recording *recording, const struct writer_options *options,
                   const struct catalog *catalog, struct source *inner, struct error *error)
{
    recording->source = (struct source){.read = read_and_record, .name = inner->name, .fd = inner->fd};
    recording->inner = inner;
    if (recording->publishing.url)
        return publisher_open(&recording->publishing, catalog, &recording->publisher, error);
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
    if (status < 0)
        return status;
    return recording->publisher ? publisher_finish(recording->publisher, error)
                                : writer_finish(recording->writer, error);
}

void recording_free(struct recording *recording)
{
    if (recording->writer)
        writer_free(recording->writer);
    publisher_free(recording->publisher);
    run_url_free(&recording->url);
}
