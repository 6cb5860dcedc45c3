#include "report/destination.h"

#include "base/alloc.h"

#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool destination_is_file(const struct destination *destination)
{
    return destination->path && strcmp(destination->path, "-");
}

static int refuse_existing(const struct destination *destination, struct error *error)
{
    return error_set(error, EEXIST, "%s exists; give --force to replace it", destination->path);
}

int destination_check(const struct destination *destination, const char *const *traces, size_t trace_count,
                      struct error *error)
{
    struct stat existing;
    struct stat trace;

    if (!destination_is_file(destination))
        return 0;
    if (stat(destination->path, &existing)) {
        char *path = xstrdup(destination->path);
        int status =
            access(dirname(path), W_OK) ? error_errno(error, "cannot create %s", destination->path) : 0;

        free(path);
        return status;
    }
    if (S_ISDIR(existing.st_mode))
        return error_set(error, EISDIR, "%s is a directory; -o takes the name of a file", destination->path);
    if (!S_ISREG(existing.st_mode))
        return 0;
    for (size_t i = 0; i < trace_count; i++)
        if (!(strcmp(traces[i], "-") ? stat(traces[i], &trace) : fstat(STDIN_FILENO, &trace)) &&
            trace.st_dev == existing.st_dev && trace.st_ino == existing.st_ino)
            return error_set(error, EINVAL, "%s is one of the traces; give -o another name",
                             destination->path);
    return destination->force ? 0 : refuse_existing(destination, error);
}

int destination_open(struct destination *destination, struct error *error)
{
    struct stat existing;

    if (!destination_is_file(destination)) {
        destination->out = stdout;
        return 0;
    }
    destination->out = fopen(destination->path, "wxe");
    destination->created = destination->out;
    if (!destination->out && errno == EEXIST) {
        /* Writing to a pipe or a device replaces nothing. */
        if (!destination->force && (stat(destination->path, &existing) || S_ISREG(existing.st_mode)))
            return refuse_existing(destination, error);
        destination->out = fopen(destination->path, "we");
    }
    return destination->out ? 0 : error_errno(error, "cannot create %s", destination->path);
}

static int cannot_write(const struct destination *destination, struct error *error)
{
    return error_errno(error, "cannot write to %s",
                       destination_is_file(destination) ? destination->path : "standard output");
}

int destination_status(const struct destination *destination, struct error *error)
{
    return fflush(destination->out) || ferror(destination->out) ? cannot_write(destination, error) : 0;
}

int destination_close(struct destination *destination, int status, struct error *error)
{
    FILE *out = destination->out;

    if (!out)
        return status;
    if (status >= 0)
        status = destination_status(destination, error);
    if (out != stdout && fclose(out) && status >= 0)
        status = cannot_write(destination, error);
    if (status < 0 && destination->created)
        unlink(destination->path);
    destination->out = NULL;
    return status;
}
