/* A uretprobe is armed as its function is entered, so it misses a call that began before it was placed. Such
 * calls are looked for on the threads' stacks, word by word, without stopping anything. That needs no unwind
 * tables, and errs towards finding one: a word that an earlier call left behind can count.
 *
 * A call through a pointer leaves no trace of its function once that has made its tail call. */
#pragma once

#include "capture/probes/read_back.h"

struct open_call {
    uint64_t address, word; /* on the stack; the call is open for as long as the word is there */
    pid_t thread;
    uint32_t site;
};

struct open_calls {
    ARRAY(struct open_call) all;
};

/* Call once the set, one of uretprobes, is live. `text_base` is where the process has its file. */
int open_calls_find(const struct kernel *kernel, const struct probe_set *set, pid_t pid, uint64_t text_base,
                    struct open_calls *calls, struct error *error);

bool open_call_is_over(const struct open_call *call, const struct memory_view *view);
