/* Puts the core's programs on places in files, and on addresses in threads. The kernel takes them away when
 * the descriptors close, however hlctrace ends. A zeroed set of hooks is empty. */
#pragma once

#include "capture/kernel.h"

struct hooks {
    ARRAY(int) fds;
    ARRAY(struct bpf_link *) links;
    struct kernel_ledger *watch_ledger; /* set if the descriptors are watchpoints */
};

struct uprobe_place {
    int file_fd;
    uint64_t offset, semaphore_offset;
    uint64_t cookie;
    bool at_return;
    const char *where; /* for errors */
};

struct watch_place {
    uint64_t address;
    uint8_t size;
    const char *symbol; /* for errors */
};

/* In place of a pid: breakpoints go into every process that maps the file, and the probe picks its targets.
 */
#define EVERY_PROCESS 0

/* `cookie_flags` are added to each place's cookie. */
int hooks_add_uprobes(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                      const struct uprobe_place *places, size_t count, uint64_t cookie_flags,
                      struct error *error);

/* Fails if watchpoints do not work here. hooks_add_watches asks this too. */
int hooks_try_watchpoint(struct error *error);

/* In all threads, old and new, and with -f in the children, until an exec. `hooks` must be empty. */
int hooks_add_watches(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                      const struct watch_place *places, size_t count, struct error *error);

/* The writes that the kernel has counted at the watchpoints, whether or not it ran the probe for them. On
 * return, every run that had begun before the call has finished. */
uint64_t hooks_watched_writes(const struct hooks *hooks);

void hooks_stop_watches(const struct hooks *hooks);

void hooks_clear(struct hooks *hooks);
