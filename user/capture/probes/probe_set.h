/* A probe set is the part of a plan that goes live as one: the uprobes in one file, its uretprobes, or one
 * watchpoint. When a process loads a library, the sets that are unchanged stay as they are, and so miss
 * nothing. A set fires for every target whose `plan` is the set's, and processes that need equal sets share
 * one. It lasts until the last of them lets go. */
#pragma once

#include "capture/hooks.h"
#include "capture/probes/meaning.h"
#include "target/mappings.h"
#include "trace/catalog.h"

struct set_probe {
    struct probe probe; /* without what only a live one has: plan, function and all_placed */
    struct probe_meaning meaning;
    uint64_t offset, semaphore_offset, entry_offset, function_size;
};

/* A file that is rewritten in place is another version. */
struct file_version {
    uint64_t device, inode, size;
    int64_t modified_ns;
};

enum set_kind {
    SET_UPROBES,
    SET_URETPROBES,
    SET_WATCH,
};

struct probe_set {
    enum set_kind kind;
    uint32_t plan;
    ARRAY(struct set_probe) probes;
    int file_fd; /* -1 for a watch */
    struct file_version file;
    struct mapping mapped; /* one of the file's mappings, for its identity and its path */
    struct watch_place watch;

    /* The rest is for a live one. */
    uint32_t id;
    size_t holders;
    int64_t live_ns;
    ARRAY(uint32_t) indexes;
    ARRAY(struct uprobe_place) uprobes;
    struct hooks uprobe_hooks;
    ARRAY(struct hooks) watchpoints; /* for each process that did not inherit them */
    bool in_every_process;
};

/* All live sets of a capture. Zeroed apart from the pointers, it is empty. */
struct probe_sets {
    const struct kernel *kernel;
    struct catalog *catalog;
    ARRAY(struct probe_meaning) meanings; /* by probe */
    struct names literals;                /* the strings in specs */
    RING(uint32_t) free_probes;
    ARRAY(struct probe_set *) live;
    uint32_t last_id;
};

/* All zero if it cannot be told. */
struct file_version file_version_of(int fd);

static inline bool file_version_equal(struct file_version a, struct file_version b)
{
    return !memcmp(&a, &b, sizeof(a));
}

/* The live set that equals the draft, with one more holder; or NULL. */
struct probe_set *probe_sets_share(struct probe_sets *all, const struct probe_set *draft);

/* Makes a draft live with one holder, also if this fails. `pid` may be EVERY_PROCESS. A watch gets no
 * watchpoints yet. */
int probe_set_enter(struct probe_sets *all, struct probe_set *set, pid_t pid, struct error *error);

int probe_set_watch(struct probe_sets *all, struct probe_set *set, pid_t pid, struct error *error);

/* The kernel finds a process's memory through its first thread, so the probes have to be tied on again when
 * that exits before the others. Sets `had_gap` if they were off until now. */
int probe_set_outlive_leader(struct probe_sets *all, struct probe_set *set, bool *had_gap,
                             struct error *error);

/* What the kernel has counted at all watchpoints, live or gone; see hooks_watched_writes. Stopping them first
 * makes it final. */
uint64_t probe_sets_watched_writes(const struct probe_sets *all, bool stop);

bool probe_set_has_guards(const struct probe_set *set);
bool probe_set_has_semaphores(const struct probe_set *set);

/* For a live set or a draft. */
void probe_set_release(struct probe_sets *all, struct probe_set *set);

/* After every set has been released. */
void probe_sets_free(struct probe_sets *all);
