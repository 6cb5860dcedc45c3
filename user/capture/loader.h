/* What the kernel and the dynamic loader have done for a process that has just called exec. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* An entry of its auxiliary vector, such as AT_ENTRY, or 0. */
uint64_t loader_auxiliary(pid_t pid, uint64_t type);

/* False while the loader is still mapping the program's libraries. */
bool loader_is_done(pid_t pid);

/* The same, after waiting up to a quarter of a second for it. */
bool loader_await(pid_t pid);

/* Differs after an exec, unless that laid out the same program in the same way. */
uint64_t loader_fingerprint(pid_t pid);
