/* Finds the cgroup that a process's new sockets will belong to. */
#pragma once

#include "base/error.h"

#include <stdio.h>
#include <sys/types.h>

/* A descriptor of its folder. */
int wire_cgroup_open(pid_t pid, struct error *error);

/* The folder, for the caller to free, from a /proc/PID/cgroup and a table of mounts. The root is refused: a
 * program there would run for every connection of the machine. */
int wire_cgroup_find(FILE *membership, FILE *mounts, char **folder, struct error *error);
