#include "fuzz.h"

#include "trace/output.h"

#include <sys/mman.h>

struct fuzz_file fuzz_file_new(const uint8_t *data, size_t size)
{
    struct fuzz_file file = {.fd = memfd_create("fuzz", MFD_CLOEXEC)};

    FUZZ_REQUIRE(file.fd >= 0 && output_write_fully(file.fd, data, size));
    snprintf(file.path, sizeof(file.path), "/proc/self/fd/%d", file.fd);
    return file;
}
