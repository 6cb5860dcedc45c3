/* The kernel raises a semaphore in the first writable mapping that has its page of the file. lld and mold let
 * the RELRO segment share that page, so while a program is being loaded the kernel raises a copy that nobody
 * reads. When the probe goes, RELRO is read-only and the kernel lowers the real one: so it also takes back
 * what is written here, even if hlctrace is killed. */
#include "target/plan.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static int raise_semaphore(pid_t pid, const struct plan_probe *probe, struct error *error)
{
    off_t address = (off_t)probe->semaphore_address;
    uint16_t count = 0;
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/mem", pid);

    int fd = open(path, O_RDWR | O_CLOEXEC);
    bool raised = fd >= 0 && pread(fd, &count, sizeof(count), address) == sizeof(count) &&
                  (count || pwrite(fd, &(uint16_t){1}, sizeof(count), address) == sizeof(count));
    int status = raised ? 0 : error_errno(error, "cannot raise the semaphore of %s", probe->where);

    if (fd >= 0)
        close(fd);
    return status;
}

int plan_raise_semaphores(pid_t pid, const struct plan *plan, struct error *error)
{
    int status = 0;

    ARRAY_FOR_EACH (probe, plan->probes)
        if (!status && probe->semaphore_address)
            status = raise_semaphore(pid, probe, error);
    return status;
}
