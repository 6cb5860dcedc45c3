/* How user/capture describes variable probes to bpf/core.bpf.c, and what comes back.
 * Include the fixed-width kernel types first when building for BPF. */
#pragma once

#include "fetch.h"
#include "record.h"
#include "tail_call.h"

#define PROBES_MAX  8192
#define WATCHES_MAX 1024

/* After an exec a target's plan is this bit and its count of execs, which matches no probe. */
#define PLAN_STALE 0x80000000U

#define GUARDS_MAX 4

/* A word of a library's ELF header, which shows that the library is still where it was when the addresses of
 * its globals were worked out. */
struct guard {
    __u64 address, word;
    __u64 values; /* a bit for each that depends on it; 0 if there is no guard */
};

/* An entry of the `probes` map. A uprobe's cookie is its index, with at most one of the flags below. */
struct probe {
    __u32 plan;
    __u16 needs_entry; /* a bit for each value that uses the registers that the call was entered with */
    __u16 tested;      /* and for each that the filter has */
    __u8 count, text_count;
    __u8 popped;     /* by how much the stack pointer is above that of the entry */
    __u8 all_placed; /* the other probes of its file are live too */
    __u8 padding[4];
    __u64 function; /* alike in the probes that share saved registers */
    struct tail_step tail;
    struct guard guards[GUARDS_MAX];
    struct fetch fetches[FETCHES_MAX];
    struct fetch_text texts[FETCH_TEXTS_MAX];
    struct fetch_condition filter; /* a hit that fails it makes no record */
};

#define COOKIE_ENTRY (1ULL << 32) /* only save the registers, for the function's probes at its return */
#define COOKIE_IDLE  (1ULL << 33) /* do nothing */
#define COOKIE_DEPTH (1ULL << 34) /* only tell if the kernel will leave out this call's uretprobe */

/* A thread's copy of a watchpoint does not inherit the cookie, so watches are found by their address. */
struct watch_key {
    __u64 address;
    __u64 plan;
};

/* Why a value was not recorded. */
enum miss {
    MISS_UNREADABLE,
    MISS_ENTRY_UNSEEN, /* a call returns, and what was to be noted at its entry is not there */
    MISS_UNLOADED,     /* a guard failed */
    MISS_TOO_DEEP,     /* a call begins whose return will not be seen */
    MISS_TOO_LONG,     /* a string */
    MISS_KINDS
};

struct recorded_text {
    __u16 length;
    __u8 missed;                          /* a bit for each enum miss */
    char bytes[FETCH_TEXT_BYTES_MAX + 5]; /* with room to see that it goes on */
};

/* In the ring it ends after the first value, the last value, the first text or the last text. */
struct values_record {
    struct record_header header;
    __u32 probe;
    __u16 missed[MISS_KINDS]; /* a bit for each value */
    __s64 values[FETCHES_MAX];
    struct recorded_text texts[FETCH_TEXTS_MAX];
};

#define VALUES_RECORD_SIZE(values_count, texts_count)                                                        \
    (__builtin_offsetof(struct values_record, values) + (values_count) * sizeof(__s64) +                     \
     (texts_count) * sizeof(struct recorded_text))

#define BREAKPOINTS_MAX 32

/* An entry of the `breakpoints` map: one from each page of a plan that has any, to read back at an exit. */
struct breakpoints {
    __u64 count;
    struct breakpoint_place {
        __u64 address, offset, inode;
        __u64 original; /* the byte that the file has there */
    } places[BREAKPOINTS_MAX];
};

/* The descendants of a command that is traced without -f. */
struct offspring {
    __u32 command_tgid; /* 0 if there is no such command, or it has exited */
    __s32 alive;
    __u32 left; /* the command exited before one of them, or without waiting for it */
};

/* What the task iterator says about each thread of one process. */
struct thread_ids {
    __u32 kernel_tgid, kernel_tid;
    __u32 tid; /* in hlctrace's PID namespace */
    __u32 padding;
    __u64 stack; /* its stack pointer when it last entered the kernel */
};
