/* Who a pid is, and what a target is called when the user does not say. */
#pragma once

#include "capture/capture.h"

struct command_name {
    char text[32];
};

/* The kernel's name for the program, or "process" if it is gone. */
struct command_name naming_command(pid_t pid);

/* Names a process or thread among all that ever ran, on any host and from any PID namespace. 0 if it is gone.
 */
uint64_t naming_identity(const char *boot_id, pid_t tid);

/* A name that a predicate can use without quotes, and that differs from the other targets': the program's,
 * with the pid if need be. The caller frees it. */
char *naming_default(const struct capture_target *targets, size_t count, size_t number);
