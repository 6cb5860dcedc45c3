#include "cli/traces.h"

#include "cli/say.h"
#include "fleet/block_range.h"
#include "fleet/remote.h"
#include "trace/stream.h"

#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

struct opener {
    struct input_opener opener;
    const struct args *args;
    struct run_url url;
};

int traces_take_url(const char *word, struct run_url *url, struct error *error)
{
    int status = run_url_parse(word, url, error);

    run_url_conceal((char *)word);
    return status;
}

/* A spool may begin with blocks that the server stored without getting to say so. */
static void note_first_block(const char *path, struct map *first_numbers)
{
    struct stream stream;
    struct stat status;
    struct error unused;

    if (!strcmp(path, "-") || stat(path, &status) || !S_ISREG(status.st_mode))
        return;
    if (!stream_open(&stream, path, false, &unused)) {
        while (stream.data.count < BLOCK_RANGE_MAX && stream_fill(&stream, &unused) == STREAM_MORE)
            continue;

        struct block_range first = block_range_measure(stream.data.items, stream.data.count, BLOCK_RANGE_MAX);

        if (first.size)
            map_put(first_numbers, first.uid, 0,
                    MIN(first.first_number, map_get(first_numbers, first.uid, 0)));
    }
    stream_close(&stream);
}

static int open_scratch(struct stream *stream, struct error *error)
{
    const char *folder = getenv("TMPDIR");
    char *path = xasprintf("%s/hlctrace-XXXXXX", folder && *folder ? folder : "/tmp");
    int fd = mkstemp(path);
    int status = fd < 0 ? error_errno(error, "cannot create %s (TMPDIR names another folder)", path)
                        : stream_open(stream, path, false, error);

    if (fd >= 0)
        unlink(path);
    if (fd >= 0 && status)
        close(fd);
    free(path);
    return status ? status : fd;
}

static int open_trace(struct input_opener *base, struct stream *stream, const char *path, struct error *error)
{
    struct opener *opener = CONTAINER_OF(base, struct opener, opener);
    struct map first_numbers = {0};

    if (!run_url_recognise(path))
        return stream_open(stream, path, false, error);
    *stream = (struct stream){.fd = -1};
    run_url_free(&opener->url);

    int fd = traces_take_url(path, &opener->url, error) ? -EINVAL : open_scratch(stream, error);

    if (fd < 0)
        return fd;
    stream->name = opener->url.name;
    stream->reopenable = false;
    ARRAY_FOR_EACH (operand, opener->args->operands)
        note_first_block(*operand, &first_numbers);

    int status = remote_download(&opener->url, say, &first_numbers, fd, error);

    map_free(&first_numbers);
    close(fd);
    return status;
}

void traces_warn_of_lookalikes(const struct catalog *catalog, const struct input *input)
{
    struct lookalikes found = {0};

    lookalikes_search_catalog(&found, catalog);
    if (input)
        input_search_lookalikes(input, &found);
    ARRAY_FOR_EACH (warning, found.warnings)
        say("warning: %s", *warning);
    if (found.count > found.warnings.count)
        say("warning: and so on, for %zu pairs of names in all", found.count);
    lookalikes_free(&found);
}

int traces_open(const struct args *args, struct catalog *catalog, struct input **input, struct error *error)
{
    struct opener opener = {{open_trace}, .args = args};
    int status =
        input_open_by(&opener.opener, args->operands.items, args->operands.count, catalog, input, error);

    run_url_free(&opener.url);
    if (!status)
        traces_warn_of_lookalikes(catalog, *input);
    return status;
}
