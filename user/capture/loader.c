#include "capture/loader.h"

#include "base/hash.h"

#include <fcntl.h>
#include <link.h>
#include <poll.h>
#include <stdio.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    ENTRIES_MAX = 256,
    PATIENCE_MS = 250,
};

uint64_t loader_auxiliary(pid_t pid, uint64_t type)
{
    Elf64_auxv_t entries[ENTRIES_MAX];
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/auxv", pid);

    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return 0;

    ssize_t size = read(fd, entries, sizeof(entries));

    close(fd);
    for (ssize_t i = 0; i < size / (ssize_t)sizeof(*entries); i++)
        if (entries[i].a_type == type)
            return entries[i].a_un.a_val;
    return 0;
}

static bool peek(pid_t pid, uint64_t address, void *bytes, size_t size)
{
    struct iovec ours = {bytes, size}, theirs = {(void *)address, size};

    return process_vm_readv(pid, &ours, 1, &theirs, 1, 0) == (ssize_t)size;
}

/* The address of the executable's dynamic section, or 0. */
static uint64_t find_dynamic(pid_t pid)
{
    uint64_t table = loader_auxiliary(pid, AT_PHDR), count = loader_auxiliary(pid, AT_PHNUM);
    uint64_t bias = 0, dynamic = 0;
    Elf64_Phdr segment;

    for (uint64_t i = 0; i < count && peek(pid, table + i * sizeof(segment), &segment, sizeof(segment));
         i++) {
        if (segment.p_type == PT_PHDR)
            bias = table - segment.p_vaddr;
        if (segment.p_type == PT_DYNAMIC)
            dynamic = segment.p_vaddr;
    }
    return dynamic ? bias + dynamic : 0;
}

/* The loader keeps its state where debuggers can find it, through DT_DEBUG. */
bool loader_is_done(pid_t pid)
{
    uint64_t dynamic = loader_auxiliary(pid, AT_BASE) ? find_dynamic(pid) : 0;
    struct r_debug state;
    Elf64_Dyn entry;

    for (size_t i = 0; dynamic && i < ENTRIES_MAX; i++) {
        if (!peek(pid, dynamic + i * sizeof(entry), &entry, sizeof(entry)) || entry.d_tag == DT_NULL)
            break;
        if (entry.d_tag == DT_DEBUG)
            return entry.d_un.d_ptr && peek(pid, entry.d_un.d_ptr, &state, sizeof(state)) && state.r_map &&
                   state.r_state == RT_CONSISTENT;
    }
    return true;
}

bool loader_await(pid_t pid)
{
    for (int waited_ms = 0; !loader_is_done(pid); waited_ms++) {
        if (waited_ms == PATIENCE_MS)
            return false;
        poll(NULL, 0, 1);
    }
    return true;
}

uint64_t loader_fingerprint(pid_t pid)
{
    return hash_pair(loader_auxiliary(pid, AT_ENTRY), loader_auxiliary(pid, AT_RANDOM));
}
