/* What the probes and user/capture share: the records in the ring, and the maps that every BPF object uses.
 * Include the fixed-width kernel types first when building for BPF. */
#pragma once

#ifndef __bpf__
#include <linux/types.h>
#endif

/* Targets alive at once. A target's id is its slot plus a multiple of this, which rises when the slot is
 * used again, so a stale id names nobody. No id is 0. */
#define TARGETS_MAX 8192

static inline __u32 target_slot(__u32 id)
{
    return id & (TARGETS_MAX - 1);
}

/* An HLC is one word, so that threads can advance it with one compare-and-swap: l since the run's epoch, in
 * 56 bits (over two years), then c. A counter that overflows moves l on by a nanosecond. */
#define HLC_COUNTER_BITS 8
#define HLC_COUNTER_MAX  ((1U << HLC_COUNTER_BITS) - 1)
#define HLC_SPAN_NS      ((1LL << (64 - HLC_COUNTER_BITS)) - (1LL << 40))

static inline __u64 hlc_pack(__s64 epoch_ns, __s64 l, __u64 c)
{
    if (l < epoch_ns)
        return 0;

    __u64 since_ns = (__u64)l - (__u64)epoch_ns;

    if (since_ns > HLC_SPAN_NS)
        since_ns = HLC_SPAN_NS;
    return (since_ns << HLC_COUNTER_BITS) + (__u32)c;
}

static inline __s64 hlc_l(__s64 epoch_ns, __u64 hlc)
{
    return epoch_ns + (__s64)(hlc >> HLC_COUNTER_BITS);
}

static inline __u32 hlc_c(__u64 hlc)
{
    return hlc & HLC_COUNTER_MAX;
}

enum record_kind {
    RECORD_VALUES = 1,
    RECORD_FORK,
    RECORD_EXEC,
    RECORD_LEADER_EXIT,
    RECORD_EXIT,
    /* These two never pass through the ring: they are made from a target's counters. */
    RECORD_LOST,
    RECORD_UNFOLLOWED,
    /* Nor does this, which comes from the kernel's side-band records. */
    RECORD_MAPPING,
    /* This kind and all above it go to the modules. */
    RECORD_MODULE_FIRST = 32,
};

struct record_stamp {
    __s64 t_ns; /* CLOCK_REALTIME plus --clock-offset */
    __u64 hlc;
};

/* Every record starts with this. */
struct record_header {
    __u16 size; /* a multiple of 8 */
    __u16 kind;
    __u32 target; /* 0 if it belongs to none */
    struct record_stamp stamp;
};

/* The one entry of the `settings` map. */
struct settings {
    __s64 tai_to_stamp_ns; /* --clock-offset less the TAI offset */
    __s64 epoch_ns;
    __u32 switched_on;
    __u8 per_thread, follow_forks;
    __u8 pid_level; /* how deep hlctrace's PID namespace is */
    __u8 padding[41];
    /* Rises after any target's `lost`, `unfollowed` or `missed` has changed. It has its own cache line. */
    __u64 alarms;
    __u64 untracked; /* see count_untracked */
};

/* Things that could not be recorded. User space takes the count and clears `first_ns`. */
struct tally {
    __u64 count;
    __s64 first_ns, last_ns;
};

/* An entry of the `targets` map: a process, or with --per-thread a thread. */
struct target {
    __u64 hlc;
    __u32 id;
    __u32 plan;     /* which variable probes apply to it */
    __u32 pid, tid; /* as hlctrace's PID namespace numbers them */
    __u32 kernel_tgid;
    __u32 parent; /* the id of the target that made it, or 0 */
    struct tally lost, unfollowed;
    /* The latest record of each kind from RECORD_FORK to RECORD_EXIT is also kept here. One that did not fit
     * the ring has bit (1 << kind) set in `missed`, and is not lost. */
    struct record_stamp life[RECORD_EXIT - RECORD_FORK + 1];
    __u32 missed;
    __u32 exec_count;
    __u32 first_plan; /* the one that it was born with */
    /* What a process's last thread saw as it exited. */
    __u16 fatal_signal;
    __u16 probes_gone; /* a breakpoint was no longer there */
    __u8 padding[32];  /* to whole cache lines */
};
