/* Variable probes: uprobes and watchpoints. */
#pragma once

#include "evaluate.h"
#include "tail_calls.h"
#include "uring_progress.h"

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
    __u64 stack;  /* the stack pointer at entry, which tells threads and recursive calls apart */
    __u32 target; /* a pid can come round again, to a child that was born in the middle of a call */
    __u32 function;
};

/* Calls that have returned are pushed out in time. If a live one is, its return is a miss. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 16384);
    __type(key, struct call_key);
    __type(value, struct registers);
} calls SEC(".maps");

/* How often on_watchpoint has run. The kernel's own count of the writes is higher if it skipped any. */
__u64 watch_runs;

enum {
    REGISTER_RFLAGS = 18,
    ALL_VALUES = (1 << FETCHES_MAX) - 1,
};

struct hit {
    struct target *target;
    const struct probe *probe;
    const struct registers *now, *entry;
    __u32 index;
    __u16 missed[MISS_KINDS]; /* what is known before anything is read */
};

static __always_inline __u32 known_misses(const struct hit *hit)
{
    __u32 missed = 0;

    for (int kind = 0; kind < MISS_KINDS; kind++)
        missed |= hit->missed[kind];
    return missed;
}

/* Memory is read after the stamp is taken. So when threads race on a global, the event that is last in order
 * has the last value. The record has room for that many values and texts, which must be constants. */
static __always_inline bool fill_record(const struct hit *hit, bool last_try, int values, int texts)
{
    const struct probe *probe = hit->probe;
    struct values_record *record =
        record_reserve(hit->target, RECORD_VALUES, VALUES_RECORD_SIZE(values, texts));
    __u32 failed = 0, texts_failed = 0;
    __s64 value = 0;

    if (!record)
        return true;
    for (int i = 0; i < values && i < probe->count; i++) {
        failed |= (fetch_resident(&probe->fetches[i], hit->now, hit->entry, &value) ^ 1) << i;
        record->values[i] = value;
    }
    for (int i = 0; i < texts && i < probe->text_count; i++)
        texts_failed |= !read_text(&probe->texts[i], record->values, &record->texts[i]);
    failed &= ~known_misses(hit);
    if ((failed || texts_failed) && !last_try) {
        record_discard(&record->header);
        return false;
    }
    __builtin_memcpy(record->missed, hit->missed, sizeof(record->missed));
    record->probe = hit->index;
    record->missed[MISS_UNREADABLE] = failed;
    record_submit(&record->header);
    return true;
}

/* Both return false, with nothing recorded, if a read failed and `last_try` is not set. */
static __noinline bool record_values(const struct hit *hit, bool last_try)
{
    uring_report_consumed(hit->target);
    return hit->probe->count == 1 ? fill_record(hit, last_try, 1, 0)
                                  : fill_record(hit, last_try, FETCHES_MAX, 0);
}

static __noinline bool record_with_texts(const struct hit *hit, bool last_try)
{
    uring_report_consumed(hit->target);
    return hit->probe->text_count == 1 ? fill_record(hit, last_try, FETCHES_MAX, 1)
                                       : fill_record(hit, last_try, FETCHES_MAX, FETCH_TEXTS_MAX);
}

static __always_inline bool record_hit(const struct hit *hit, bool last_try)
{
    return hit->probe->text_count ? record_with_texts(hit, last_try) : record_values(hit, last_try);
}

/* No record is reserved meanwhile, so a slow page fault holds up nobody else. */
__noinline int page_in(const struct probe *probe, const struct registers *now, const struct registers *entry)
{
    __s64 value = 0;
    char byte;

    if (!probe)
        return 0;
    for (int i = 0; i < FETCHES_MAX && i < probe->count; i++)
        fetch_faulting(&probe->fetches[i], now, entry, &value);
    for (int i = 0; i < FETCH_TEXTS_MAX && i < probe->text_count; i++) {
        const struct fetch_text *text = &probe->texts[i];

        if (!fetch_faulting(&probe->fetches[text->address % FETCHES_MAX], now, entry, &value))
            continue;
        bpf_copy_from_user(&byte, 1, (const char *)value + text->offset);
        bpf_copy_from_user(&byte, 1, (const char *)value + text->offset + FETCH_TEXT_BYTES_MAX);
    }
    return 0;
}

/* Whether the filter may hold. What is missed may be anything. */
__noinline int passes_filter(const struct probe *probe, const struct registers *now,
                             const struct registers *entry, __u32 missed)
{
    __u32 nonzero = missed;

    if (!probe)
        return 1;
    for (int i = 0; i < FETCHES_MAX && i < probe->count; i++) {
        __s64 value = 0;

        if (probe->tested & 1 << i && (!fetch_faulting(&probe->fetches[i], now, entry, &value) || value))
            nonzero |= 1 << i;
    }
    return fetch_condition_allows(&probe->filter, nonzero);
}

/* A bit for each value whose library is not where it was. A program that cannot page a guard in cannot tell,
 * and takes it as good. */
static __always_inline __u32 failed_guards(const struct probe *probe, bool may_fault)
{
    __u32 values = 0;

    for (int i = 0; i < GUARDS_MAX && probe->guards[i].values; i++) {
        const struct guard *guard = &probe->guards[i];
        const void *address = (const void *)guard->address;
        __u64 word = 0;
        bool unread = may_fault ? bpf_copy_from_user(&word, sizeof(word), address)
                                : bpf_probe_read_user(&word, sizeof(word), address);

        if (unread ? may_fault : word != guard->word)
            values |= guard->values;
    }
    return values;
}

/* These are global for the verifier's sake, as the fetches are. */
__noinline int guards_resident(const struct probe *probe)
{
    return probe ? (int)failed_guards(probe, false) : 0;
}

__noinline int guards_faulting(const struct probe *probe)
{
    return probe ? (int)failed_guards(probe, true) : 0;
}

/* The kernel makes the same test just after the probes at the entry have run. */
static __always_inline bool uretprobes_are_used_up(void)
{
    const struct task_struct *task = (const struct task_struct *)bpf_get_current_task();

    return BPF_CORE_READ(task, utask, depth) >= MAX_URETPROBE_DEPTH;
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
        .stack = now.words[FETCH_RSP], .target = hit.target->id, .function = hit.probe->function};

    /* Even before recording is on, since the call may return after that. */
    if (cookie & COOKIE_ENTRY) {
        if (bpf_map_update_elem(&calls, &call, &now, BPF_ANY))
            bpf_map_delete_elem(&calls, &call);
        return 0;
    }
    if (cookie & COOKIE_DEPTH) {
        if (!uretprobes_are_used_up())
            return 0;
        hit.missed[MISS_TOO_DEEP] = ALL_VALUES;
    } else if (hit.probe->tail.roles) {
        enum tail_outcome outcome =
            tail_take_step(&hit.probe->tail, call.target, call.stack, now.words[REGISTER_RFLAGS],
                           run->switched_on && hit.probe->all_placed);

        if (outcome == TAIL_NO_EVENT)
            return 0;
        if (outcome == TAIL_UNKNOWN)
            hit.missed[MISS_ENTRY_UNSEEN] = ALL_VALUES;
    }
    if (!run->switched_on && !(cookie & COOKIE_DEPTH))
        return 0;
    hit.index = index;
    hit.now = &now;
    call.stack -= hit.probe->popped;
    if (hit.probe->needs_entry && !(hit.entry = bpf_map_lookup_elem(&calls, &call)))
        hit.missed[MISS_ENTRY_UNSEEN] |= hit.probe->needs_entry;
    if (hit.probe->guards[0].values)
        hit.missed[MISS_UNLOADED] = guards_faulting(hit.probe);
    if (hit.probe->tested && !passes_filter(hit.probe, hit.now, hit.entry, known_misses(&hit)))
        return 0;
    if (!record_hit(&hit, false)) {
        page_in(hit.probe, hit.now, hit.entry);
        record_hit(&hit, true);
    }
    return 0;
}

SEC("perf_event")
int on_watchpoint(struct bpf_perf_event_data *context)
{
    struct hit hit = {.target = current_target()};

    __sync_fetch_and_add(&watch_runs, 1);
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
    if (!hit.probe)
        return 0;
    hit.missed[MISS_UNLOADED] = guards_resident(hit.probe);
    record_values(&hit, true);
    return 0;
}
