/* How this kernel's uprobes can hurt a process. Distributions backport both the faults and their fixes, so a
 * child process tries the kernel's behaviour, rather than going by the version. What it cannot find out
 * counts as the worse case. */
#pragma once

#include <stdbool.h>

struct kernel_traits {
    bool calls_from_nops;      /* a probed 5-byte nop becomes a call, as in 6.18 */
    bool filters_uretprobes;   /* a uretprobe returns by a system call that seccomp sees, as in 6.11 */
    bool breaks_shadow_stacks; /* a uretprobe changes only the ordinary stack, as before 6.11 */
};

struct kernel_traits kernel_traits_find(void);
