/* The life of targets: forks, execs and exits, and finding a process's threads. */
#pragma once

#include "offspring.h"
#include "read_back.h"

/* Ids for new targets. User space gives a slot back once it has read the last record of its target. */
struct {
    __uint(type, BPF_MAP_TYPE_QUEUE);
    __uint(max_entries, TARGETS_MAX);
    __type(value, __u32);
} free_ids SEC(".maps");

/* The process that list_threads lists, as hlctrace numbers it. */
__u32 wanted_pid;

/* The task's number in the PID namespace that is `level` deep. */
static __always_inline __u32 number_at_level(const struct task_struct *task, __u32 level)
{
    const struct pid *pid = BPF_CORE_READ(task, thread_pid);
    const char *numbers = (const char *)__builtin_preserve_access_index(&pid->numbers);
    const struct upid *number = (const struct upid *)(numbers + level * bpf_core_type_size(struct upid));

    return BPF_CORE_READ(number, nr);
}

/* The kernel shows an iterator only the tasks of its reader's PID namespace. */
SEC("iter/task")
int list_threads(struct bpf_iter__task *context)
{
    struct task_struct *task = context->task;
    const struct task_struct *reader = (const struct task_struct *)bpf_get_current_task();
    struct settings *run = settings_get();

    if (!task || !run)
        return 0;
    run->pid_level = BPF_CORE_READ(reader, thread_pid, level);
    if (number_at_level(BPF_CORE_READ(task, group_leader), run->pid_level) != wanted_pid ||
        (task->flags & PF_EXITING))
        return 0;

    struct thread_ids ids = {task->tgid, task->pid, number_at_level(task, run->pid_level), 0, 0};
    const __u64 *registers = (const __u64 *)bpf_task_pt_regs(task);

    bpf_probe_read_kernel(&ids.stack, sizeof(ids.stack), registers + FETCH_RSP);
    bpf_seq_write(context->meta->seq, &ids, sizeof(ids));
    return 0;
}

/* Records what happened to `subject`, on the clock of `actor`. It cannot be lost: see struct target. */
static __always_inline void record_life(struct settings *run, struct target *actor, struct target *subject,
                                        enum record_kind kind)
{
    struct record_header *header = record_try_reserve(actor, kind, sizeof(*header), 0);
    struct record_stamp *kept = &subject->life[kind - RECORD_FORK];

    if (header) {
        header->target = subject->id;
        *kept = header->stamp;
        record_submit(header);
        return;
    }
    stamp_after(actor, 0, kept);
    __sync_fetch_and_or(&subject->missed, 1U << kind);
    __sync_fetch_and_add(&run->alarms, 1);
}

/* This runs before the child does. */
SEC("tp_btf/sched_process_fork")
int on_fork(const __u64 *arguments)
{
    const struct task_struct *parent_task = (const struct task_struct *)arguments[0];
    const struct task_struct *task = (const struct task_struct *)arguments[1];
    struct settings *run = settings_get();
    struct target *parent = run ? target_of(run, parent_task->tgid, parent_task->pid) : NULL;
    __u32 key = task->pid;
    __u32 id = 0;

    if (task->tgid != parent_task->tgid)
        offspring_note_birth(parent_task->tgid, task->tgid);
    if (!parent || !(task->tgid == parent_task->tgid ? run->per_thread : run->follow_forks))
        return 0;
    bpf_map_pop_elem(&free_ids, &id);

    __u32 slot = target_slot(id);
    struct target *child = id ? bpf_map_lookup_elem(&targets, &slot) : NULL;

    if (!child) {
        tally_add(&parent->unfollowed);
        return 0;
    }

    __u32 plan = READ_ONCE(parent->plan);

    child->id = id;
    child->plan = child->first_plan = plan & PLAN_STALE ? PLAN_STALE : plan;
    child->pid = number_at_level(BPF_CORE_READ(task, group_leader), run->pid_level);
    child->tid = number_at_level(task, run->pid_level);
    child->kernel_tgid = task->tgid;
    child->parent = parent->id;
    if (bpf_map_update_elem(&target_ids, &key, &id, BPF_ANY)) {
        child->id = 0;
        bpf_map_push_elem(&free_ids, &id, 0);
        tally_add(&parent->unfollowed);
        return 0;
    }
    record_life(run, parent, child, RECORD_FORK);
    child->hlc = child->life[0].hlc + 1;
    return 0;
}

SEC("tp_btf/sched_process_exec")
int on_exec(const __u64 *arguments)
{
    const struct task_struct *task = (const struct task_struct *)arguments[0];
    __u32 old_tid = arguments[1], tid = task->pid;
    struct settings *run = settings_get();
    struct target *target = run ? target_of(run, task->tgid, old_tid) : NULL;

    if (!target)
        return 0;
    /* A thread that execs takes over its leader's number. */
    if (run->per_thread && old_tid != tid) {
        __u32 id = target->id;

        bpf_map_delete_elem(&target_ids, &old_tid);
        if (bpf_map_update_elem(&target_ids, &tid, &id, BPF_ANY))
            tally_add(&target->unfollowed);
    }
    target->tid = target->pid;
    target->plan = PLAN_STALE | ++target->exec_count;
    record_life(run, target, target, RECORD_EXEC);
    return 0;
}

/* This runs for each thread, after it has left the count of living ones. */
SEC("tp_btf/sched_process_exit")
int on_thread_exit(const __u64 *arguments)
{
    const struct task_struct *task = (const struct task_struct *)arguments[0];
    struct settings *run = settings_get();
    struct target *target = run ? target_of(run, task->tgid, task->pid) : NULL;
    const struct signal_struct *group = task->signal;
    bool last = !group->live.counter;

    if (last)
        offspring_note_exit(task);
    if (!target)
        return 0;

    __u32 key = run->per_thread ? task->pid : task->tgid;

    if (last) {
        target->fatal_signal = group->group_exit_code & 0x7f;
        target->probes_gone = any_breakpoint_is_gone(target->plan);
    }
    if (!last && task->pid == task->tgid && !(group->flags & SIGNAL_GROUP_EXIT) && !group->group_exec_task)
        record_life(run, target, target, RECORD_LEADER_EXIT);
    /* Two threads can both see the count at zero; only one can delete the entry. */
    if ((last || run->per_thread) && !bpf_map_delete_elem(&target_ids, &key))
        record_life(run, target, target, RECORD_EXIT);
    return 0;
}
