/* What every BPF object of hlctrace shares: the maps, who is a target, the clocks and the ring.
 *
 * A record is reserved first and stamped second. So when user space has read the time and then everything
 * reserved so far, no record to come can have an earlier stamp, however long a probe is preempted. */
#pragma once

#include "vmlinux.h"

#include "record.h"

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#define READ_ONCE(place) (*(volatile typeof(place) *)&(place))

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct settings);
} settings SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, TARGETS_MAX);
    __type(key, __u32);
    __type(value, struct target);
} targets SEC(".maps");

/* From the kernel's own process id, or thread id with --per-thread, to the id of a living target. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, TARGETS_MAX);
    __type(key, __u32);
    __type(value, __u32);
} target_ids SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 4096); /* set before loading */
} ring SEC(".maps");

static __always_inline struct settings *settings_get(void)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(&settings, &zero);
}

/* NULL if the id is stale. */
static __always_inline struct target *target_by_id(__u32 id)
{
    __u32 slot = target_slot(id);
    struct target *target = bpf_map_lookup_elem(&targets, &slot);

    return target && target->id == id ? target : NULL;
}

/* The target that a task belongs to, whether or not recording is switched on. */
static __always_inline struct target *target_of(const struct settings *run, __u32 tgid, __u32 tid)
{
    __u32 key = run->per_thread ? tid : tgid;
    const __u32 *id = bpf_map_lookup_elem(&target_ids, &key);

    return id ? target_by_id(*id) : NULL;
}

/* The first thing that a probe asks. NULL unless recording is on and the running task is a target's. */
static __always_inline struct target *current_target(void)
{
    const struct settings *run = settings_get();

    if (!run || !run->switched_on)
        return NULL;

    __u64 ids = bpf_get_current_pid_tgid();

    return target_of(run, ids >> 32, ids);
}

static __always_inline __s64 clock_now(const struct settings *run)
{
    return (__s64)bpf_ktime_get_tai_ns() + run->tai_to_stamp_ns;
}

#define STAMP_TRIES 4

/* Advances the target's HLC (Kulkarni et al., 2014) past `seen`, a packed HLC or 0. The time is read between
 * the load and the swap, so a target's stamps are in the same order by time as by HLC. */
static __always_inline void stamp_after(struct target *target, __u64 seen, struct record_stamp *stamp)
{
    const struct settings *run = settings_get();

    if (!run) {
        *stamp = (struct record_stamp){0};
        return;
    }
    for (int i = 0; i < STAMP_TRIES; i++) {
        __u64 last = READ_ONCE(target->hlc);
        __u64 next = (last > seen ? last : seen) + 1;

        stamp->t_ns = clock_now(run);

        __u64 physical = hlc_pack(run->epoch_ns, stamp->t_ns, 0);

        stamp->hlc = physical > next ? physical : next;
        if (__sync_val_compare_and_swap(&target->hlc, last, stamp->hlc) == last)
            return;
    }
    /* Other threads have just advanced it. User space mends the order if this stamp falls among theirs. */
}

/* Packs a peer's HLC, for record_reserve_after. */
static __always_inline __u64 hlc_from_peer(__s64 l, __u64 c)
{
    const struct settings *run = settings_get();

    return run ? hlc_pack(run->epoch_ns, l, c) : 0;
}

/* Merges a packed HLC without making an event: the target's next stamp will be later than it. */
static __always_inline void hlc_merge(struct target *target, __u64 seen)
{
    for (int i = 0; i < STAMP_TRIES; i++) {
        __u64 last = READ_ONCE(target->hlc);

        if (last >= seen || __sync_val_compare_and_swap(&target->hlc, last, seen) == last)
            return;
    }
}

static __always_inline void tally_add(struct tally *tally)
{
    struct settings *run = settings_get();

    if (!run)
        return;

    __s64 now_ns = clock_now(run);

    __sync_val_compare_and_swap(&tally->first_ns, 0, now_ns);
    tally->last_ns = now_ns;
    __sync_fetch_and_add(&tally->count, 1);
    __sync_fetch_and_add(&run->alarms, 1);
}

/* Counts one event of the target as lost, which makes the verdict inconclusive. */
static __always_inline void count_lost(struct target *target)
{
    tally_add(&target->lost);
}

/* Counts a message of a target that could not be followed, for want of task storage or of room in a table.
 * That can cost an edge but no update, so it is a warning. */
static __always_inline void count_untracked(void)
{
    struct settings *run = settings_get();

    if (run)
        __sync_fetch_and_add(&run->untracked, 1);
}

/* A stamped record of a constant `size`, or NULL with nothing counted: for a record that is not an event. */
static __always_inline void *record_try_reserve(struct target *target, __u16 kind, __u16 size, __u64 seen)
{
    struct record_header *header = bpf_ringbuf_reserve(&ring, size, 0);

    if (!header)
        return NULL;
    header->size = size;
    header->kind = kind;
    header->target = target->id;
    stamp_after(target, seen, &header->stamp);
    return header;
}

/* The same for an event: if it does not fit, it is counted as lost. */
static __always_inline void *record_reserve_after(struct target *target, __u16 kind, __u16 size, __u64 seen)
{
    struct record_header *header = record_try_reserve(target, kind, size, seen);

    if (!header)
        count_lost(target);
    return header;
}

static __always_inline void *record_reserve(struct target *target, __u16 kind, __u16 size)
{
    return record_reserve_after(target, kind, size, 0);
}

/* The ring is drained on a timer, so no probe pays for a wake-up. */
static __always_inline void record_submit(struct record_header *header)
{
    bpf_ringbuf_submit(header, BPF_RB_NO_WAKEUP);
}

static __always_inline void record_discard(struct record_header *header)
{
    bpf_ringbuf_discard(header, BPF_RB_NO_WAKEUP);
}
