/* Whether a set's breakpoints are in a process's memory. The kernel plants none, and says nothing, in text
 * that is writable, shared or no longer the file's; and a breakpoint goes when its page is dropped. */
#pragma once

#include "capture/probes/probe_set.h"

/* One look at a process. */
struct memory_view {
    struct mappings mappings; /* empty if it has exited */
    int fd;
};

void memory_view_open(pid_t thread, struct memory_view *view);
void memory_view_close(struct memory_view *view);

/* Where a process had a set's file when it was last seen whole. */
struct whereabouts {
    uint64_t text_base;
    uint64_t last_start, last_base; /* of the file's last mapping, which stays when only the text is moved */
};

enum presence {
    PRESENCE_WHOLE,
    PRESENCE_UNLOADED,
    PRESENCE_UNKNOWN, /* the code cannot run at the moment, or cannot be read */
    PRESENCE_BROKEN,
};

/* `planted` is false before the set is live, to ask only whether the code is still the file's: a uprobe runs
 * the file's instruction, whatever the memory holds. For PRESENCE_BROKEN, `why` says which probe and why. */
enum presence read_back(const struct probe_set *set, const struct catalog *catalog,
                        const struct memory_view *view, bool planted, struct whereabouts *whereabouts,
                        struct error *why);

/* Adds one of the set's breakpoints from each page, while there is room. */
void read_back_at_exit(const struct probe_set *set, const struct whereabouts *whereabouts,
                       struct breakpoints *breakpoints);
