/* Where a trace is written: a new private file, a pipe, a device, or standard output ("-"). */
#pragma once

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Returns a descriptor of the caller's own, or a negative errno. A file that exists is replaced only with
 * `force`; either way the file has mode 0600. */
int output_open(const char *path, bool force, struct error *error);

/* The path, or "standard output". */
const char *output_name(const char *path);

/* Whether the name promises JSON. */
bool output_names_lines(const char *path);

/* run.hlct, then run.1.hlct, run.2.hlct and so on. The caller frees it. */
char *output_part_path(const char *path, uint64_t part);

/* $TMPDIR or /tmp, and an unlinked file in it: its descriptor, or -1 with errno set. */
const char *output_scratch_folder(void);
int output_open_scratch(void);

/* False, with errno set, if it cannot. */
bool output_write_fully(int fd, const uint8_t *bytes, size_t size);

/* The error for a write that has just failed. */
int output_failure(const char *path, struct error *error);
