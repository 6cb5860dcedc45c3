#include "capture/probes/read_back.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    INT3 = 0xcc,
    JUMP = 0xe9,
    SHORT_JUMP = 0xeb,
    NOP_BYTES_MAX = 10,
    PAGE_BYTES = 4096,
    /* So much is compared on each side of a probe: its own instruction, and a jump patched in over the start
     * of its function. */
    REACH = 16,
};

/* Since Linux 6.18 the kernel may turn a probe on a long nop into a call. */
static const struct {
    uint8_t size, bytes[NOP_BYTES_MAX];
} long_nops[] = {
    {5, {0x0f, 0x1f, 0x44, 0x00, 0x00}},
    {10, {0x66, 0x2e, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00}},
};

void memory_view_open(pid_t thread, struct memory_view *view)
{
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/mem", thread);
    view->fd = open(path, O_RDONLY | O_CLOEXEC);
    mappings_read(thread, &view->mappings);
}

void memory_view_close(struct memory_view *view)
{
    if (view->fd >= 0)
        close(view->fd);
    mappings_free(&view->mappings);
}

/* The code around a probe, as the file and the memory have it. */
struct window {
    uint8_t file[2 * (REACH + NOP_BYTES_MAX)], memory[2 * (REACH + NOP_BYTES_MAX)];
    size_t size, probe_at;
};

static bool read_window(const struct probe_set *set, const struct memory_view *view,
                        const struct mapping *text, uint64_t offset, struct window *window)
{
    size_t half = sizeof(window->file) / 2;
    uint64_t first = offset - MIN(half, offset - text->offset);
    uint64_t end = MIN(offset + half, text->offset + (text->end - text->start));
    ssize_t size = pread(set->file_fd, window->file, end - first, (off_t)first);

    window->size = size;
    window->probe_at = offset - first;
    return size > (ssize_t)window->probe_at &&
           pread(view->fd, window->memory, size, (off_t)(mapping_base(text) + first)) == size;
}

/* The size of a long nop that is there in the file, unless the memory has a hot patch's jump; or 0. */
static size_t long_nop_at(const struct window *window, size_t at)
{
    for (size_t i = 0;
         i < COUNT_OF(long_nops) && window->memory[at] != JUMP && window->memory[at] != SHORT_JUMP; i++)
        if (at + long_nops[i].size <= window->size &&
            !memcmp(window->file + at, long_nops[i].bytes, long_nops[i].size))
            return long_nops[i].size;
    return 0;
}

/* Breakpoints, whoever's they are, make no difference. */
static bool is_patched(const struct window *window)
{
    for (size_t at = 0; at < MIN(window->size, window->probe_at + REACH); at++) {
        if (long_nop_at(window, at))
            at += long_nop_at(window, at) - 1;
        else if (at + REACH >= window->probe_at && window->memory[at] != window->file[at] &&
                 window->memory[at] != INT3)
            return true;
    }
    return false;
}

struct finding {
    enum presence presence;
    const char *cause; /* if it is broken */
};

static struct finding broken(const char *cause)
{
    return (struct finding){PRESENCE_BROKEN, cause};
}

static struct finding look_in(const struct probe_set *set, const struct memory_view *view,
                              const struct mapping *text, uint64_t offset, bool planted)
{
    struct window window;

    if (!read_window(set, view, text, offset, &window))
        return (struct finding){PRESENCE_UNKNOWN, NULL};
    if (is_patched(&window))
        return broken("the code there has been changed in memory, as by a hot patch");
    if (!planted || window.memory[window.probe_at] != window.file[window.probe_at])
        return (struct finding){PRESENCE_WHOLE, NULL};
    if (text->shared)
        return broken("its code is mapped shared, and the kernel plants no breakpoint there");
    if (text->writable)
        return broken("its code is writable, and the kernel plants no breakpoint there");
    return broken("the breakpoint is not there, as when the program drops or rewrites its page");
}

static const char moved[] = "its code has been moved out of the file's mapping, as for huge pages";

/* No code of the file is mapped where the probe was. */
static struct finding explain_absence(const struct probe_set *set, const struct mappings *mappings,
                                      uint64_t offset, const struct whereabouts *before)
{
    const struct mapping *there = mappings_at(mappings, before->text_base + offset);
    const struct mapping *last = mappings_at(mappings, before->last_start);

    if (!before->last_start) {
        ARRAY_FOR_EACH (mapping, mappings->all)
            if (mapping_same_file(mapping, &set->mapped))
                return broken(moved);
        return (struct finding){PRESENCE_UNLOADED, NULL};
    }

    bool remains = last && mapping_same_file(last, &set->mapped) && mapping_base(last) == before->last_base;

    /* Another library may have taken the place of an unloaded one, but copies are in memory that has no name.
     */
    if (there && there->executable &&
        (remains || !mapping_is_of_file(there) || strstr(there->path, " (deleted)")))
        return broken(moved);
    return (struct finding){remains ? PRESENCE_UNKNOWN : PRESENCE_UNLOADED, NULL};
}

/* A file may be mapped more than once, and any copy may run. */
static struct finding look_for(const struct probe_set *set, const struct memory_view *view, uint64_t offset,
                               bool planted, const struct whereabouts *before, struct whereabouts *now)
{
    struct finding worst = {PRESENCE_WHOLE, NULL};
    size_t copies = 0;

    ARRAY_FOR_EACH (mapping, view->mappings.all) {
        if (!mapping_same_file(mapping, &set->mapped))
            continue;
        now->last_start = mapping->start;
        now->last_base = mapping_base(mapping);
        if (!mapping->executable || offset - mapping->offset >= mapping->end - mapping->start)
            continue;

        struct finding found = look_in(set, view, mapping, offset, planted);

        worst = found.presence > worst.presence ? found : worst;
        now->text_base = mapping_base(mapping);
        copies++;
    }
    if (copies > 1 && probe_set_has_guards(set))
        return broken("its library is loaded twice, and only one copy's globals can be read");
    return copies ? worst : explain_absence(set, &view->mappings, offset, before);
}

enum presence read_back(const struct probe_set *set, const struct catalog *catalog,
                        const struct memory_view *view, bool planted, struct whereabouts *whereabouts,
                        struct error *why)
{
    enum presence worst = PRESENCE_WHOLE;
    struct whereabouts now = {0};

    if (set->kind == SET_WATCH)
        return PRESENCE_WHOLE;
    if (!view->mappings.all.count)
        return PRESENCE_UNKNOWN;
    ARRAY_FOR_EACH (probe, set->probes) {
        struct finding found = look_for(set, view, probe->offset, planted, whereabouts, &now);

        if (found.presence != PRESENCE_BROKEN && probe->probe.needs_entry)
            found = look_for(set, view, probe->entry_offset, planted, whereabouts, &now);
        if (found.presence == PRESENCE_BROKEN) {
            error_format(why, "%s: %s", catalog->sites.items[probe->meaning.site].where, found.cause);
            return PRESENCE_BROKEN;
        }
        worst = MAX(worst, found.presence);
    }
    if (worst == PRESENCE_WHOLE)
        *whereabouts = now;
    return worst;
}

void read_back_at_exit(const struct probe_set *set, const struct whereabouts *whereabouts,
                       struct breakpoints *breakpoints)
{
    ARRAY_FOR_EACH (probe, set->probes) {
        uint64_t address = whereabouts->text_base + probe->offset;
        bool wanted = whereabouts->last_start && breakpoints->count < BREAKPOINTS_MAX;
        uint8_t original;

        for (size_t i = 0; i < breakpoints->count; i++)
            wanted &= breakpoints->places[i].address / PAGE_BYTES != address / PAGE_BYTES;
        if (wanted && pread(set->file_fd, &original, 1, (off_t)probe->offset) == 1)
            breakpoints->places[breakpoints->count++] =
                (struct breakpoint_place){address, probe->offset, set->mapped.inode, original};
    }
}
