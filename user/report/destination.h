/* Where a page or an export goes: a file that is not replaced by accident, or standard output. */
#pragma once

#include "base/error.h"

#include <stdbool.h>
#include <stdio.h>

struct destination {
    const char *path; /* NULL or "-" for standard output */
    bool force;
    FILE *out;
    bool created;
};

/* Says early what opening would say after the work, and refuses to replace a trace even with `force`. */
int destination_check(const struct destination *destination, const char *const *traces, size_t trace_count,
                      struct error *error);
int destination_open(struct destination *destination, struct error *error);

/* Fails if a write has failed. */
int destination_status(const struct destination *destination, struct error *error);

/* Returns `status` if that is negative, or else the error in writing. A file that was created but not written
 * whole is removed. It does nothing more if the destination is not open. */
int destination_close(struct destination *destination, int status, struct error *error);
bool destination_is_file(const struct destination *destination);
