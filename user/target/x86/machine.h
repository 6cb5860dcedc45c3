/* Follows, byte by byte, where the values that a function was entered with go in its first straight run of
 * instructions. That says which register an unoptimised function's stack slot was filled from, and where a
 * probe that is placed a little later finds its arguments. What is not understood becomes unknown. */
#pragma once

#include "base/map.h"
#include "target/x86/code.h"

/* Names one byte of the state at entry. Neighbouring bytes have consecutive origins. */
typedef int32_t origin;

enum {
    ORIGIN_UNKNOWN = 0,
    ORIGIN_STACK = 1024, /* plus the distance from the stack pointer */
    ORIGIN_STACK_REACH = 1 << 24,
    MACHINE_REGISTERS = FETCH_RSP + 1,
};

/* The gap keeps the bytes of two registers from looking like neighbours. */
static inline origin origin_of_register(enum fetch_register number, unsigned byte)
{
    return (origin)(16 * (number + 1) + byte);
}

static inline enum fetch_register origin_register(origin byte)
{
    return byte / 16 - 1;
}

static inline unsigned origin_byte(origin byte)
{
    return byte % 16;
}

struct machine {
    struct machine_register {
        origin bytes[8];
        bool on_stack; /* it holds the stack pointer at entry plus `offset` */
        int64_t offset;
    } registers[MACHINE_REGISTERS];
    struct map stack;      /* by offset: the origins now */
    struct map first_held; /* and after the first store to each */
};

void machine_start(struct machine *machine);
void machine_step(struct machine *machine, const struct instruction *at);
void machine_free(struct machine *machine);

/* What the stack byte at that distance from the entry's stack pointer was first given. */
origin machine_first_held(const struct machine *machine, int64_t offset);

/* An operand for `size` bytes at entry. False unless they are known and lie together. */
bool origin_operand(const origin *bytes, unsigned size, struct fetch_operand *operand);
