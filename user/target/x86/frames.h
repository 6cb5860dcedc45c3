/* What a file's unwind tables say of the stack frame at an instruction. */
#pragma once

#include "target/elf/image.h"

enum frame_kind {
    FRAME_UNKNOWN,
    FRAME_NONE,  /* the stack pointer points at the return address */
    FRAME_FIXED, /* it is a known distance below that */
    FRAME_BASED, /* another register finds the frame, so the stack pointer may move freely */
};

struct frames;

/* NULL, which the others accept, if there are no tables. */
struct frames *frames_open(const struct image *image);
void frames_close(struct frames *frames);

enum frame_kind frames_kind(struct frames *frames, uint64_t address);
