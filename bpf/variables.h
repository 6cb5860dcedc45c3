/* Variable probes: uprobes and watchpoints. */
#pragma once

#include "evaluate.h"

#include <linux/bpf_perf_event.h>

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, PROBES_MAX);
    __type(key, __u32);
    __type(value, struct probe);
} probes SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, WATCHES_MAX);
    __type(key, struct watch_key);
    __type(value, __u32);
} watches SEC(".maps");

struct call_key {
    __u64 stack; /* the stack pointer at entry, which tells threads and recursive calls apart */
    __u32 tgid;
    __u32 function;
};

/* Calls that have returned are pushed out in time. If a live one is, its read fails and says so. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 16384);
    __type(key, struct call_key);
    __type(value, struct registers);
} calls SEC(".maps");

struct hit {
    struct target *target;
    const struct probe *probe;
    const struct registers *now, *entry;
    __u32 index;
};

/* Memory is read after the stamp is taken. So when threads race on a global, the event that is last in order
 * has the last value. Returns false, with nothing recorded, if a read failed and `last_try` is not set. */
static __noinline bool record_values(const struct hit *hit, bool last_try)
{
    const struct probe *probe = hit->probe;
    struct values_record *record;
    __u32 failed = 0;
    __s64 value = 0;

    if (probe->count == 1) {
        record = record_reserve(hit->target, RECORD_VALUES, VALUES_RECORD_SIZE(1));
        if (!record)
            return true;
        failed = fetch_resident(&probe->fetches[0], hit->now, hit->entry, &value) ^ 1;
        record->values[0] = value;
    } else {
        record = record_reserve(hit->target, RECORD_VALUES, sizeof(*record));
        if (!record)
            return true;
        for (int i = 0; i < FETCH_ASSIGNMENTS_MAX && i < probe->count; i++) {
            failed |= (fetch_resident(&probe->fetches[i], hit->now, hit->entry, &value) ^ 1) << i;
            record->values[i] = value;
        }
    }
    if (failed && !last_try) {
        record_discard(&record->header);
        return false;
    }
    record->probe = hit->index;
    record->failed = failed;
    record_submit(&record->header);
    return true;
}

/* No record is reserved meanwhile, so a slow page fault holds up nobody else. */
static __always_inline void page_in(const struct hit *hit)
{
    __s64 value = 0;

    for (int i = 0; i < FETCH_ASSIGNMENTS_MAX && i < hit->probe->count; i++)
        fetch_faulting(&hit->probe->fetches[i], hit->now, hit->entry, &value);
}

SEC("uprobe.s")
int on_uprobe(const volatile __u64 *context)
{
    const struct settings *run = settings_get();
    __u64 ids = bpf_get_current_pid_tgid();
    struct hit hit = {.target = run ? target_of(run, ids >> 32, ids) : NULL};

    if (!hit.target)
        return 0;

    __u64 cookie = bpf_get_attach_cookie((void *)context);
    __u32 index = cookie;
    struct registers now;

    hit.probe = bpf_map_lookup_elem(&probes, &index);
    if (!hit.probe || hit.probe->plan != hit.target->plan || (cookie & COOKIE_IDLE))
        return 0;
#pragma unroll
    for (int i = 0; i <= FETCH_RSP; i++)
        now.words[i] = context[i];

    struct call_key call = {
        .stack = now.words[FETCH_RSP], .tgid = ids >> 32, .function = hit.probe->function};

    /* Even before recording is on, since the call may return after that. */
    if (cookie & COOKIE_ENTRY) {
        bpf_map_update_elem(&calls, &call, &now, BPF_ANY);
        return 0;
    }
    hit.index = index;
    hit.now = &now;
    call.stack -= hit.probe->popped;
    if (hit.probe->needs_entry)
        hit.entry = bpf_map_lookup_elem(&calls, &call);
    if (run->switched_on && !record_values(&hit, false)) {
        page_in(&hit);
        record_values(&hit, true);
    }
    return 0;
}

SEC("perf_event")
int on_watchpoint(struct bpf_perf_event_data *context)
{
    struct hit hit = {.target = current_target()};

    if (!hit.target)
        return 0;

    struct watch_key key = {.address = context->addr, .plan = hit.target->plan};
    const __u32 *index = bpf_map_lookup_elem(&watches, &key);
    struct registers none = {0};

    if (!index)
        return 0;
    hit.index = *index;
    hit.probe = bpf_map_lookup_elem(&probes, index);
    hit.now = &none;
    if (hit.probe)
        record_values(&hit, true);
    return 0;
}
