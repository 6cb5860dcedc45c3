/* How a probe computes a value at a hit. target/ compiles expressions to this, and bpf/ evaluates it.
 * Include the fixed-width kernel types first when building for BPF. */
#pragma once

#ifndef __bpf__
#include <linux/types.h>
#endif

#define FETCH_LOADS_MAX      4
#define FETCH_TEXT_BYTES_MAX 256

/* Of one probe. */
#define FETCH_ASSIGNMENTS_MAX 8
#define FETCHES_MAX           16
#define FETCH_TEXTS_MAX       4
#define FETCH_TERMS_MAX       8

/* In place of a fetch's number. */
#define FETCH_NONE 255

/* In the order of x86-64's struct pt_regs, so that a register's number is its index there. */
enum fetch_register {
    FETCH_R15,
    FETCH_R14,
    FETCH_R13,
    FETCH_R12,
    FETCH_RBP,
    FETCH_RBX,
    FETCH_R11,
    FETCH_R10,
    FETCH_R9,
    FETCH_R8,
    FETCH_RAX,
    FETCH_RCX,
    FETCH_RDX,
    FETCH_RSI,
    FETCH_RDI,
    FETCH_RIP = 16,
    FETCH_RSP = 19,
    FETCH_NO_REGISTER = 255,
};

/* value = constant + base + (index << index_shift)
 * for each load:  value = *(value + offsets[i]), of 8 bytes, but of `size` bytes for the last
 * then `bits` bits from bit `shift` up are taken, and extended by sign or by zero.
 *
 * A global's address is the constant, as the target has it mapped. */
struct fetch_operand {
    __s64 constant;
    __s32 offsets[FETCH_LOADS_MAX];
    __u8 base, index; /* enum fetch_register */
    __u8 index_shift;
    __u8 load_count;
    __u8 size;
    __u8 shift, bits;
    __u8 is_signed;
};

enum fetch_comparison {
    FETCH_LEFT_ONLY,
    FETCH_EQ,
    FETCH_NE,
    FETCH_LT,
    FETCH_LE,
    FETCH_GT,
    FETCH_GE,
};

struct fetch {
    struct fetch_operand left, right;
    __u8 comparison; /* enum fetch_comparison */
    __u8 compare_unsigned;
    /* At a return probe, the operand's registers are those that the call was entered with. */
    __u8 left_at_entry, right_at_entry;
    __u8 padding[4];
};

/* A string, which begins `offset` bytes past the value of one fetch. Another gives its length, or else it
 * ends in NUL. */
struct fetch_text {
    __s32 offset;
    __u8 address, length;
    __u8 padding[2];
};

/* It holds if in one of its terms, which are sets of fetches and end at the first that is empty, none is 0.
 * Without terms it always holds. */
struct fetch_condition {
    __u16 terms[FETCH_TERMS_MAX];
};

/* Whether it can hold, given the fetches that are, or may be, other than 0. */
static inline int fetch_condition_allows(const struct fetch_condition *condition, __u32 nonzero)
{
    for (int i = 0; i < FETCH_TERMS_MAX && condition->terms[i]; i++)
        if (!(condition->terms[i] & ~nonzero))
            return 1;
    return !condition->terms[0];
}
