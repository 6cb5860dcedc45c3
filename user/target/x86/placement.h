/* The kernel emulates a probed push, one-byte nop, or relative jump or call. It single-steps any other
 * instruction, which costs a second trap. So a probe at a function's entry is moved forward to an emulated
 * instruction, when it is provably hit there exactly once a call, with nothing to tell the two places apart.
 */
#pragma once

#include "target/x86/code.h"

/* The kernel tells jumps, calls, returns, nop and popf by their opcode byte alone, so it runs an AVX
 * instruction that has the same byte as one of those: a probe on "vmovd %xmm0,%eax" changes the program's
 * result. */
bool placement_is_safe(const struct image *image, uint64_t address);

/* Safe, and also none that the kernel refuses or turns into a call. */
bool placement_is_plain(const struct image *image, uint64_t address);

bool placement_is_long_nop(const struct image *image, uint64_t address);

/* The instruction after a 5-byte nop, if it is plain and only the nop leads to it; otherwise `address`. */
uint64_t placement_past_long_nop(const struct code *function, uint64_t address);

/* Returns the address to probe, and rewrites the fetches to suit it. */
uint64_t placement_choose(const struct code *function, struct fetch *fetches, size_t count);
