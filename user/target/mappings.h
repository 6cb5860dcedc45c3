/* A process's memory map, as /proc/PID/maps gave it at one moment. */
#pragma once

#include "base/array.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct mapping {
    uint64_t start, end, offset;
    uint64_t device, inode; /* 0 for anonymous memory; on some file systems not what stat says */
    bool writable, executable, shared;
    char *path;
};

struct mappings {
    ARRAY(struct mapping) all; /* by address */
};

/* Returns a negative errno. The list of a process that has exited is empty. */
int mappings_read(pid_t pid, struct mappings *mappings);
void mappings_free(struct mappings *mappings);

/* NULL if nothing is mapped there. */
const struct mapping *mappings_at(const struct mappings *mappings, uint64_t address);

/* The mapping that touches this one from below or from above, or NULL. */
const struct mapping *mappings_before(const struct mappings *mappings, const struct mapping *mapping);
const struct mapping *mappings_after(const struct mappings *mappings, const struct mapping *mapping);

static inline bool mapping_is_of_file(const struct mapping *mapping)
{
    return mapping->inode && *mapping->path == '/';
}

/* Only a private mapping can be probed; shared code is what compilers generate at run time. */
static inline bool mapping_is_of_code(const struct mapping *mapping)
{
    return mapping->executable && !mapping->shared && mapping_is_of_file(mapping);
}

static inline bool mapping_same_file(const struct mapping *a, const struct mapping *b)
{
    return a->inode == b->inode && a->device == b->device;
}

/* Where offset 0 of the file would be. */
static inline uint64_t mapping_base(const struct mapping *mapping)
{
    return mapping->start - mapping->offset;
}

struct mapping_link {
    char text[80];
};

/* The path in /proc that opens the very file, also if it is deleted or in a container. */
struct mapping_link mapping_link(pid_t pid, const struct mapping *mapping);
