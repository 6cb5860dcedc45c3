/* The core BPF object, loaded, with its maps in our memory and its hooks on the life of processes attached.
 */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "probe.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* BPF_TRACE_UPROBE_MULTI, which is newer than the headers that we build with. */
#define ATTACH_UPROBE_MULTI 48

struct kernel_options {
    size_t ring_bytes; /* a power of two, and at least a page */
    bool per_thread, follow_forks;
    bool counts_offspring;
    bool verbose; /* let libbpf write to stderr */
};

struct bpf_object;
struct bpf_program;

/* What changes in a struct kernel once it is open. */
struct kernel_ledger {
    ARRAY(const struct bpf_object *) module_objects; /* those that share the maps */
    uint64_t closed_watch_writes;                    /* what watchpoints that are gone had counted */
};

struct kernel {
    /* Shared with the probes: use atomic accesses. */
    struct settings *settings;
    struct target *targets;
    struct offspring *offspring;
    const __u64 *watch_runs;

    int ring_fd;
    size_t ring_bytes;
    struct bpf_program *uprobe_program, *watch_program;
    int probes_fd, watches_fd, breakpoints_fd;
    /* Uprobes are attached as uprobe_multi links, and not as perf events. */
    bool multi_links;

    struct core_bpf *object;
    struct kernel_ledger *ledger;
};

struct thread_list {
    ARRAY(struct thread_ids) threads;
};

/* Each says what is missing and what to do about it. kernel_open makes the same checks. */
int kernel_check_privileges(struct error *error);
int kernel_check_btf(struct error *error);

/* Readies a program, before it is loaded, for uprobe_multi links. False if this kernel's will not do. */
bool kernel_choose_links(struct bpf_program *uprobe);

int kernel_open(const struct kernel_options *options, struct kernel **kernel, struct error *error);

/* Replaces the list with the process's living threads, its leader first if that is one. */
int kernel_list_threads(const struct kernel *kernel, pid_t pid, struct thread_list *list,
                        struct error *error);

/* Makes a target of the thread, or without --per-thread of its process. `id` becomes 0 if it is one already.
 */
int kernel_enrol(const struct kernel *kernel, pid_t pid, const struct thread_ids *thread, uint32_t plan,
                 uint32_t *id, struct error *error);

/* For a target that is known to be gone: records its exit now, unless the probes have seen it. */
void kernel_confirm_exit(const struct kernel *kernel, const struct thread_ids *thread, uint32_t id);

/* The kernel does not run a program on a processor where it is running already, as when an interrupt has cut
 * into it. These are the runs that were skipped so far, whichever process they were for. */
struct skipped_runs {
    uint64_t of_core, of_modules;
};

struct skipped_runs kernel_skipped_runs(const struct kernel *kernel);

/* Gives back the slot of a target that has exited. */
void kernel_release(const struct kernel *kernel, uint32_t id);

static inline struct target *kernel_target(const struct kernel *kernel, uint32_t id)
{
    return &kernel->targets[target_slot(id)];
}

void kernel_free(struct kernel *kernel);
