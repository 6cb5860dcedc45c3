/* Starts a command and holds it at its executable's entry point, with its libraries mapped, until the probes
 * are live.
 *
 * A helper process does the holding, with ptrace and a breakpoint. If hlctrace is killed at any moment, the
 * helper still takes the breakpoint out and lets the command go. */
#pragma once

#include "base/error.h"

#include <stdbool.h>
#include <sys/types.h>

struct launch {
    pid_t pid; /* 0 if there is no command */
    pid_t helper;
    int helper_fd;
};

/* Call before blocking signals, changing limits or starting threads: the command inherits the caller's
 * state. `divert_stdout` sends its standard output to standard error. */
int launch_start(const char *const *words, bool divert_stdout, struct launch *launch, struct error *error);

void launch_release(struct launch *launch);

/* Kills a command that is still held, and has thus run none of its own code. */
void launch_abandon(struct launch *launch);

/* True, with the status that waitpid gives, if the command has ended. Waits for that if `exited` is known. */
bool launch_reap(struct launch *launch, bool exited, int *wait_status);
