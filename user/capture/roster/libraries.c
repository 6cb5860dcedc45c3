/* Libraries that are loaded after the plan was made. The target is never stopped for one, so the time from
 * the loading to the probes is a doubt. */
#include "base/hash.h"
#include "base/nanos.h"
#include "capture/loader.h"
#include "capture/roster/roster.h"
#include "target/concern.h"
#include "target/elf/image.h"

#include <fcntl.h>
#include <sys/param.h>
#include <unistd.h>

/* A plan can fail only because a library came or went while it was being made. */
#define PLAN_TRIES 3

static bool is_accounted(const struct placement *placement, const struct library *library)
{
    return map_get(&placement->accounted, library->inode, library->base) != MAP_ABSENT;
}

/* By its name, which also works once it is unloaded, or else by its mapping, which works once it is deleted.
 */
static int open_library(const struct placement *placement, const struct library *library)
{
    int fd = image_open_file(placement->program->root_fd, library->path);
    struct mappings mappings;

    if (fd >= 0 && file_version_of(fd).inode == library->inode)
        return fd;
    if (fd >= 0)
        close(fd);
    fd = -1;
    mappings_read(placement->thread, &mappings);
    ARRAY_FOR_EACH (mapping, mappings.all)
        if (fd < 0 && mapping->inode == library->inode && mapping_base(mapping) == library->base)
            fd = image_open_file(AT_FDCWD, mapping_link(placement->thread, mapping).text);
    mappings_free(&mappings);
    return fd;
}

/* Takes the descriptor. */
static enum concern find_concern(struct roster *roster, const struct placement *placement, int fd,
                                 const char *path, const struct file_version *file)
{
    uint64_t key = hash_bytes(file, sizeof(*file)), known = map_get(&roster->concerns, key, 0);

    if (known != MAP_ABSENT) {
        close(fd);
        return known;
    }

    enum concern concern = concern_of_file(fd, path, placement->program->root_fd, &roster->options->request);

    map_put(&roster->concerns, key, 0, concern);
    return concern;
}

/* The kernel plants a live probe in each new mapping of its file. That is all it takes unless something
 * depends on an address. */
static bool is_probed_already(const struct placement *placement, const struct file_version *file,
                              int64_t t_ns)
{
    bool probed = false;

    ARRAY_FOR_EACH (held, placement->sets) {
        bool is_of_file = file_version_equal(held->set->file, *file);

        if (probe_set_has_guards(held->set) ||
            (is_of_file && (held->since_ns > t_ns || probe_set_has_semaphores(held->set))))
            return false;
        probed |= is_of_file;
    }
    return probed;
}

static int plan_anew(struct roster *roster, struct placement *placement, struct error *error)
{
    int status = -EAGAIN;

    for (int i = 0; i < PLAN_TRIES && status && roster_find_thread(roster, placement); i++) {
        loader_await(placement->thread);
        status = placement_renew(&roster->placements, placement, error);
    }
    return status;
}

/* Gives each of the placement's members the values of the globals that have not been read where they are now.
 * True if that changed anything. */
static bool read_new_globals(struct roster *roster, struct placement *placement, int64_t t_ns)
{
    bool changed = false;

    FOR_EACH_MEMBER_OF (member, roster, placement) {
        ARRAY_FOR_EACH (variable, placement->variables)
            roster_value(roster, member, *variable);
        changed |= roster_read_new_globals(roster, member, t_ns);
    }
    ARRAY_FOR_EACH (global, placement->globals)
        global->is_read = true;
    return changed;
}

void roster_probe_libraries(struct roster *roster, struct placement *placement, const char *what,
                            int64_t from_ns)
{
    struct error error;
    int status = plan_anew(roster, placement, &error);

    if (!roster_is_running(roster, placement)) {
        /* It may live on in children, or with --per-thread in threads, that the records have not reached. */
        placement->changed_ns = drain_now(roster->drain);
        map_free(&placement->accounted);
        placement->accounted = (struct map){0};
        roster_doubt_all(roster, placement, from_ns, drain_now(roster->drain),
                         "loaded %s, and exited or called exec before that was probed", what);
    } else if (status) {
        roster_doubt_all(roster, placement, from_ns, TIME_MAX, "loaded %s, and cannot be probed any more: %s",
                         what, error.text);
    } else {
        bool changed = read_new_globals(roster, placement, from_ns);

        if (changed || placement->changed_ns > from_ns)
            roster_doubt_all(roster, placement, from_ns, drain_now(roster->drain),
                             "loaded %s, which ran without probes until they were placed", what);
    }
}

void roster_take_library(struct roster *roster, struct placement *placement, const struct library *library)
{
    bool precedes_plan = library->t_ns <= placement->planned_ns;
    int64_t from_ns = MAX(library->t_ns, roster->switched_on_ns);

    if (precedes_plan &&
        (is_accounted(placement, library) || placement->planned_ns <= roster->switched_on_ns))
        return;
    map_put(&placement->accounted, library->inode, library->base, 1);

    int fd = open_library(placement, library);

    if (fd < 0) {
        roster_start(roster, from_ns);
        roster_doubt_all(roster, placement, from_ns, drain_now(roster->drain),
                         "loaded %s, which was gone before it could be searched for probes", library->path);
        return;
    }

    struct file_version file = file_version_of(fd);
    enum concern concern = find_concern(roster, placement, fd, library->path, &file);

    if (concern == CONCERN_NONE)
        return;
    placement->audit_ns = TIME_MIN;
    if (is_probed_already(placement, &file, library->t_ns))
        return;
    roster_start(roster, from_ns);
    if (!precedes_plan) {
        ARRAY_FOR_EACH (global, placement->globals)
            global->is_read &= global->inodes[0] != library->inode && global->inodes[1] != library->inode;
        /* Only a watch can miss an update to a global; a probe that reads one has its guard. */
        if (concern == CONCERN_PLACE || roster->options->request.watch_count ||
            roster_is_running(roster, placement))
            roster_probe_libraries(roster, placement, basename(library->path), from_ns);
        if (is_accounted(placement, library))
            return;
    }
    if ((concern == CONCERN_PLACE || roster->options->request.watch_count) && from_ns > placement->doubted_ns)
        roster_doubt_all(roster, placement, from_ns, placement->planned_ns,
                         "loaded %s, and unloaded it before it was probed", basename(library->path));
}

void roster_mapping(struct roster *roster, const struct mapping_record *record)
{
    struct library library = {record->path, record->inode, record->base, record->header.stamp.t_ns};

    ARRAY_FOR_EACH (entry, roster->placements.all) {
        struct placement *placement = *entry;

        if (placement->pid != record->pid || placement->is_leaving)
            continue;
        if (*record->path)
            roster_take_library(roster, placement, &library);
        else
            placement->is_leaving = library.t_ns > placement->planned_ns;
    }
}
