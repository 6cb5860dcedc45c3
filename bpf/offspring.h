/* The descendants of a command that is traced without -f. They are no targets, and are only counted, so that
 * a command that turns itself into a daemon does not pass for one that did nothing. */
#pragma once

#include "shared.h"

#include "probe.h"

struct offspring offspring;

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, TARGETS_MAX);
    __type(key, __u32);
    __type(value, __u8);
} descendants SEC(".maps");

static __always_inline void offspring_note_birth(__u32 parent_tgid, __u32 tgid)
{
    __u8 present = 1;

    if (!offspring.command_tgid ||
        (parent_tgid != offspring.command_tgid && !bpf_map_lookup_elem(&descendants, &parent_tgid)))
        return;
    /* One that finds no room is never seen to exit, which errs towards a warning. */
    bpf_map_update_elem(&descendants, &tgid, &present, BPF_ANY);
    __sync_fetch_and_add(&offspring.alive, 1);
}

/* For a process's last thread. The list of children also has those that have exited and were not waited for,
 * so it does not matter whether a quick child or its parent finished first. */
static __always_inline void offspring_note_exit(const struct task_struct *task)
{
    __u32 tgid = task->tgid;

    if (!offspring.command_tgid)
        return;
    if (tgid == offspring.command_tgid) {
        __u64 head = bpf_get_current_task() + bpf_core_field_offset(task->children);
        __u64 first = 0;

        bpf_probe_read_kernel(&first, sizeof(first), (const void *)head);
        offspring.left = offspring.alive > 0 || first != head;
        offspring.command_tgid = 0;
    } else if (!bpf_map_delete_elem(&descendants, &tgid)) {
        __sync_fetch_and_add(&offspring.alive, -1);
    }
}
