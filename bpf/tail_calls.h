/* Whose call a callee is running, for return probes that follow tail calls. A tail call leaves the stack
 * pointer as it was at the entry, so that names the call all along. Every entry of a callee writes its state
 * afresh, so what an exception or a longjmp leaves behind misleads nobody. */
#pragma once

#include "tail_call.h"

enum tail_outcome {
    TAIL_NO_EVENT,
    TAIL_EVENT,
    TAIL_UNKNOWN, /* a callee returns whose entry was not seen, so the probed function may be returning */
};

enum {
    TAIL_OWNER_UNKNOWN,
    TAIL_OWNER_PROBED,
    TAIL_OWNER_OTHER,
    TAIL_JUMPING = 4, /* added to the owner between a jump and the entry that it leads to */
};

struct tail_key {
    __u64 stack, function;
    __u64 target;
};

/* A call that is pushed out has an unknown owner. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 16384);
    __type(key, struct tail_key);
    __type(value, __u32);
} tail_owners SEC(".maps");

/* Until `all_placed`, an entry with no jump before it may only mean that the jump has no probe yet. */
static __noinline enum tail_outcome tail_take_step(const struct tail_step *step, __u32 target, __u64 stack,
                                                   __u64 rflags, bool all_placed)
{
    struct tail_key key = {stack, step->function, target};
    const __u32 *known = bpf_map_lookup_elem(&tail_owners, &key);
    __u32 state = known ? *known : TAIL_OWNER_UNKNOWN;

    if (step->roles & TAIL_ENTERS)
        state = state & TAIL_JUMPING ? state & ~TAIL_JUMPING
                : all_placed         ? TAIL_OWNER_OTHER
                                     : TAIL_OWNER_UNKNOWN;
    if (step->roles & TAIL_RETURNS) {
        bpf_map_delete_elem(&tail_owners, &key);
        return state == TAIL_OWNER_PROBED  ? TAIL_EVENT
               : state == TAIL_OWNER_OTHER ? TAIL_NO_EVENT
                                           : TAIL_UNKNOWN;
    }
    if (step->jumps_if >> tail_flag_case(rflags) & 1)
        state = (step->roles & TAIL_LEAVES ? TAIL_OWNER_PROBED : state) | TAIL_JUMPING;
    else if (!(step->roles & TAIL_ENTERS))
        return TAIL_NO_EVENT;
    /* Without its jump, the entry that follows would take the call for another's. */
    return bpf_map_update_elem(&tail_owners, &key, &state, BPF_ANY) ? TAIL_UNKNOWN : TAIL_NO_EVENT;
}
