/* The kernel types that the probes use, with only the fields that they read. libbpf finds each field in the
 * running kernel by name (CO-RE), so neither order nor offsets matter, and the build needs no kernel BTF. */
#pragma once

#include <linux/bpf.h>
#include <linux/types.h>
#include <stdbool.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

typedef struct {
    int counter;
} atomic_t;

struct upid {
    int nr;
};

struct pid {
    unsigned int level;
    struct upid numbers[1];
};

struct signal_struct {
    atomic_t live;
    unsigned int flags;
    int group_exit_code;
    struct task_struct *group_exec_task;
};

struct list_head___life {
    void *next;
};

struct uprobe_task {
    unsigned int depth;
};

struct task_struct {
    unsigned int flags;
    int pid, tgid;
    struct task_struct *group_leader;
    struct pid *thread_pid;
    struct signal_struct *signal;
    struct uprobe_task *utask;
    struct list_head___life children;
};

struct inode___text {
    unsigned long i_ino;
};

struct file___text {
    struct inode___text *f_inode;
};

struct vm_area_struct___text {
    unsigned long vm_start, vm_flags, vm_pgoff;
    struct file___text *vm_file;
};

struct seq_file;

struct bpf_iter_meta {
    struct seq_file *seq;
};

struct bpf_iter__task {
    struct bpf_iter_meta *meta;
    struct task_struct *task;
};

#pragma clang attribute pop

#define MAX_URETPROBE_DEPTH 64
#define VM_EXEC             0x4
#define PAGE_SHIFT          12
#define SIGTRAP             5
#define PF_EXITING          0x4
#define SIGNAL_GROUP_EXIT   0x4
