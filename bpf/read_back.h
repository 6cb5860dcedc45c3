/* The last reading back of a process's breakpoints, which user space is too late for. Before Linux 6.16 a
 * task has lost its memory by the time of the exit's tracepoint, and nothing is found. */
#pragma once

#include "shared.h"

#include "probe.h"

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 2 * TARGETS_MAX);
    __type(key, __u32); /* the plan */
    __type(value, struct breakpoints);
} breakpoints SEC(".maps");

struct text_found {
    __u64 base, inode;
    bool executable;
};

static long describe_text(struct task_struct *task, struct vm_area_struct___text *area,
                          struct text_found *found)
{
    (void)task;
    found->executable = BPF_CORE_READ(area, vm_flags) & VM_EXEC;
    found->base = BPF_CORE_READ(area, vm_start) - (BPF_CORE_READ(area, vm_pgoff) << PAGE_SHIFT);
    found->inode = BPF_CORE_READ(area, vm_file, f_inode, i_ino);
    return 0;
}

/* Nothing, or another file, at the address means that the library was unloaded. A page with a breakpoint is
 * the process's own copy, so it is resident unless it has been dropped, or swapped out. */
__noinline int breakpoint_is_gone(const struct breakpoint_place *place)
{
    struct text_found found = {0};
    __u8 byte = 0;

    if (!place || bpf_find_vma(bpf_get_current_task_btf(), place->address, describe_text, &found, 0) ||
        !found.executable)
        return false;
    if (!found.inode)
        return true;
    if (found.inode != place->inode || found.base != place->address - place->offset)
        return false;
    return bpf_probe_read_user(&byte, sizeof(byte), (const void *)place->address) || byte == place->original;
}

static __always_inline bool any_breakpoint_is_gone(__u32 plan)
{
    const struct breakpoints *all = bpf_map_lookup_elem(&breakpoints, &plan);

    for (__u32 i = 0; all && i < BREAKPOINTS_MAX && i < all->count; i++)
        if (breakpoint_is_gone(&all->places[i]))
            return true;
    return false;
}
