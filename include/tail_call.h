/* A function that ends in a jump to another returns by that one's RET, which other callers reach too. So the
 * jumps and the callees' first instructions are probed as well, and pass on whose call it is. target/ plans
 * these steps, and bpf/tail_calls.h takes them. */
#pragma once

#ifndef __bpf__
#include <linux/types.h>
#endif

/* One instruction can have several roles, which apply in this order. */
enum tail_role {
    TAIL_ENTERS = 1 << 0,    /* a callee's first instruction */
    TAIL_LEAVES = 1 << 1,    /* a jump from the probed function to a callee */
    TAIL_PASSES_ON = 1 << 2, /* a jump from a callee to the start of one */
    TAIL_RETURNS = 1 << 3,   /* a callee's RET */
};

struct tail_step {
    __u64 function; /* the address of the probed one */
    __u32 roles;    /* 0 for a probe that has no part in a tail call */
    __u32 jumps_if; /* bit tail_flag_case(rflags) is set if the jump is taken */
};

/* CF, PF, ZF, SF and OF, as a number below 32. */
static inline __u32 tail_flag_case(__u64 rflags)
{
    return (rflags & 1) | (rflags >> 1 & 2) | (rflags >> 4 & 12) | (rflags >> 7 & 16);
}
