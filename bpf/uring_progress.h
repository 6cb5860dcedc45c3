/* How far a thread has got through the completions of its io_uring. A program consumes them without a system
 * call, so every probe that makes an event asks first: what the program has consumed then comes before it. */
#pragma once

#include "shared.h"

#include "socket_record.h"

struct completion_queue {
    __u64 head_address; /* in the kernel; it also names the ring */
    __u32 reported;
};

/* Only the threads of targets that receive through io_uring have an entry. */
struct {
    __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, int);
    __type(value, struct completion_queue);
} uring_queues SEC(".maps");

static __always_inline bool uring_report(struct target *target, __u64 ring, __u32 completions)
{
    struct progress_record *record = record_try_reserve(target, SOCKET_PROGRESS, sizeof(*record), 0);

    if (!record)
        return false;
    record->ring = ring;
    record->completions = completions;
    record_submit(&record->header);
    return true;
}

static __always_inline void uring_report_consumed(struct target *target)
{
    struct completion_queue *queue = bpf_task_storage_get(&uring_queues, bpf_get_current_task_btf(), NULL, 0);
    __u32 head;

    if (queue && !bpf_probe_read_kernel(&head, sizeof(head), (const void *)queue->head_address) &&
        head != queue->reported && uring_report(target, queue->head_address, head))
        queue->reported = head;
}
