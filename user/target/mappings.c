#include "target/mappings.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/sysmacros.h>

/* "start-end r-xp offset major:minor inode path" */
static bool parse_mapping(char *line, struct mapping *mapping)
{
    static const char deleted[] = " (deleted)";
    char *at;

    mapping->start = strtoull(line, &at, 16);
    mapping->end = strtoull(at + 1, &at, 16);
    if (strlen(at) < 6)
        return false;
    mapping->writable = at[2] == 'w';
    mapping->executable = at[3] == 'x';
    mapping->shared = at[4] == 's';
    mapping->offset = strtoull(at + 5, &at, 16);

    unsigned major = strtoul(at, &at, 16);

    if (*at != ':')
        return false;

    unsigned minor = strtoul(at + 1, &at, 16);

    mapping->device = makedev(major, minor);
    mapping->inode = strtoull(at, &at, 10);
    at += strspn(at, " ");

    size_t length = strcspn(at, "\n");

    if (length > strlen(deleted) && !strncmp(at + length - strlen(deleted), deleted, strlen(deleted)))
        length -= strlen(deleted);
    mapping->path = xstrndup(at, length);
    return true;
}

int mappings_read(pid_t pid, struct mappings *mappings)
{
    char path[32], *line = NULL;
    size_t capacity = 0;
    struct mapping mapping;

    *mappings = (struct mappings){0};
    snprintf(path, sizeof(path), "/proc/%d/maps", pid);

    FILE *file = fopen(path, "re");

    if (!file)
        return -errno;
    while (getline(&line, &capacity, file) > 0)
        if (parse_mapping(line, &mapping))
            ARRAY_PUSH(mappings->all, mapping);
    /* The thread has exited meanwhile. What is missing must not pass for unmapped. */
    if (ferror(file)) {
        mappings_free(mappings);
        *mappings = (struct mappings){0};
    }
    free(line);
    fclose(file);
    return 0;
}

void mappings_free(struct mappings *mappings)
{
    ARRAY_FOR_EACH (mapping, mappings->all)
        free(mapping->path);
    ARRAY_FREE(mappings->all);
}

const struct mapping *mappings_at(const struct mappings *mappings, uint64_t address)
{
    size_t low = 0, high = mappings->all.count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const struct mapping *mapping = &mappings->all.items[middle];

        if (address < mapping->start)
            high = middle;
        else if (address >= mapping->end)
            low = middle + 1;
        else
            return mapping;
    }
    return NULL;
}

const struct mapping *mappings_before(const struct mappings *mappings, const struct mapping *mapping)
{
    return mapping > mappings->all.items && mapping[-1].end == mapping->start ? mapping - 1 : NULL;
}

const struct mapping *mappings_after(const struct mappings *mappings, const struct mapping *mapping)
{
    return mapping < &ARRAY_LAST(mappings->all) && mapping[1].start == mapping->end ? mapping + 1 : NULL;
}

struct mapping_link mapping_link(pid_t pid, const struct mapping *mapping)
{
    struct mapping_link link;

    snprintf(link.text, sizeof(link.text), "/proc/%d/map_files/%" PRIx64 "-%" PRIx64, pid, mapping->start,
             mapping->end);
    return link;
}
