#include "trace/input.h"

#include "trace/lines/lines.h"
#include "trace/stream.h"

struct input {
    struct claims claims;
    struct lines *lines;
};

int input_open(const char *const *paths, size_t path_count, enum input_mode mode, struct catalog *catalog,
               struct input **input, struct error *error)
{
    struct input *made = NEW(struct input);
    int status = 0;

    (void)mode;
    made->lines = lines_new(catalog, &made->claims);
    for (size_t i = 0; i < path_count && !status; i++) {
        struct stream stream;

        status = stream_open(&stream, paths[i], false, error);
        lines_begin_file(made->lines, stream.name);
        for (bool last = false; !status && !last;) {
            if ((status = stream_fill(&stream, error)) < 0)
                break;
            last = status == STREAM_END;
            status = lines_feed(made->lines, &stream.data, last, error);
        }
        stream_close(&stream);
    }
    if (!status)
        status = lines_finish(made->lines, error);
    if (status)
        input_free(made);
    *input = status ? NULL : made;
    return status;
}

size_t input_source_count(const struct input *input)
{
    return input->lines != NULL;
}

struct source *input_source(const struct input *input, size_t number)
{
    return number ? NULL : lines_source(input->lines);
}

int input_rewind(struct input *input, struct error *error)
{
    (void)error;
    lines_rewind(input->lines);
    return 0;
}

double input_progress(const struct input *input)
{
    return (double)lines_position(input->lines) / (double)lines_size(input->lines);
}

void input_free(struct input *input)
{
    if (!input)
        return;
    lines_free(input->lines);
    claims_free(&input->claims);
    free(input);
}
