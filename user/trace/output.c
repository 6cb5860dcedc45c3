#include "trace/output.h"

#include "base/alloc.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PRIVATE = 0600
};

/* `target` is what the path leads to now, or NULL. */
static int open_path(const char *path, const struct stat *target)
{
    const int flags = O_WRONLY | O_CLOEXEC | O_NOCTTY;
    struct stat entry;

    if (target && !S_ISREG(target->st_mode))
        return open(path, flags);
    /* A file is made anew, so that neither the old one's owner nor those who have it open can read the trace.
     * A link is followed instead: /dev/stdout is one. */
    if (target && !lstat(path, &entry) && S_ISLNK(entry.st_mode))
        return open(path, flags | O_TRUNC);
    return target && unlink(path) ? -1 : open(path, flags | O_CREAT | O_EXCL, PRIVATE);
}

int output_open(const char *path, bool force, struct error *error)
{
    bool standard = !strcmp(path, "-");
    struct stat status;
    bool exists = !standard && !stat(path, &status);

    if (exists && S_ISBLK(status.st_mode))
        return error_set(error, EINVAL, "%s is a disk; name a file", path);
    if (exists && S_ISREG(status.st_mode) && !force)
        return error_set(error, EEXIST, "%s exists; use --force to replace it", path);

    int fd = standard ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0) : open_path(path, exists ? &status : NULL);

    if (fd < 0)
        return error_errno(error, "cannot create %s", output_name(path));
    /* Some file systems have no modes, and the trace is still wanted there. */
    if (!standard && !fstat(fd, &status) && S_ISREG(status.st_mode))
        (void)fchmod(fd, PRIVATE);
    return fd;
}

const char *output_name(const char *path)
{
    return strcmp(path, "-") ? path : "standard output";
}

static bool ends_with(const char *path, const char *suffix)
{
    return strlen(path) >= strlen(suffix) && !strcmp(path + strlen(path) - strlen(suffix), suffix);
}

bool output_names_lines(const char *path)
{
    return ends_with(path, ".jsonl") || ends_with(path, ".ndjson") || ends_with(path, ".json");
}

char *output_part_path(const char *path, uint64_t part)
{
    size_t stem = strlen(path) - (ends_with(path, ".hlct") ? strlen(".hlct") : 0);

    return part ? xasprintf("%.*s.%" PRIu64 "%s", (int)stem, path, part, path + stem) : xstrdup(path);
}

const char *output_scratch_folder(void)
{
    const char *folder = getenv("TMPDIR");

    return folder && *folder ? folder : "/tmp";
}

int output_open_scratch(void)
{
    char *path = xasprintf("%s/hlctrace-XXXXXX", output_scratch_folder());
    int fd = mkostemp(path, O_CLOEXEC);

    if (fd >= 0)
        unlink(path);
    free(path);
    return fd;
}

bool output_write_fully(int fd, const uint8_t *bytes, size_t size)
{
    while (size) {
        ssize_t written = write(fd, bytes, size);

        if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (written < 0 && errno != EINTR)
            return false;
        bytes += written > 0 ? written : 0;
        size -= written > 0 ? (size_t)written : 0;
    }
    return true;
}

int output_failure(const char *path, struct error *error)
{
    int code = errno;
    const char *cause = code == EPIPE                      ? "its reader has closed the pipe"
                        : code == ENOSPC || code == EDQUOT ? "the disk is full"
                        : code == EFBIG                    ? "the file has reached its size limit"
                                                           : "the write failed";

    return error_set(error, code, "cannot write %s: %s (%s); what was written before is readable",
                     output_name(path), cause, strerror(code));
}
