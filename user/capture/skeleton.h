/* Include this before a generated skeleton. The static analyser takes it that no function of a system header
 * frees its argument, and would report a leak in each skeleton's error path. */
#pragma once

#include <bpf/libbpf.h>

#ifdef __clang_analyzer__
void skeleton_destroy(struct bpf_object_skeleton *skeleton);
#define bpf_object__destroy_skeleton skeleton_destroy
#endif
