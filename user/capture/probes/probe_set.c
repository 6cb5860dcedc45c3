#include "capture/probes/probe_set.h"

#include "base/nanos.h"

#include <bpf/bpf.h>
#include <sys/stat.h>
#include <unistd.h>

struct file_version file_version_of(int fd)
{
    struct stat status;

    if (fstat(fd, &status))
        return (struct file_version){0};
    return (struct file_version){
        status.st_dev, status.st_ino, status.st_size,
        (int64_t)((uint64_t)status.st_mtim.tv_sec * SECOND + status.st_mtim.tv_nsec)};
}

struct probe_set *probe_sets_share(struct probe_sets *all, const struct probe_set *draft)
{
    ARRAY_FOR_EACH (entry, all->live) {
        struct probe_set *set = *entry;

        if (set->plan == draft->plan && set->kind == draft->kind &&
            file_version_equal(set->file, draft->file) && set->watch.address == draft->watch.address &&
            set->probes.count == draft->probes.count &&
            !memcmp(set->probes.items, draft->probes.items, set->probes.count * sizeof(struct set_probe))) {
            set->holders++;
            return set;
        }
    }
    return NULL;
}

static int take_index(struct probe_sets *all, struct probe_set *set, const struct set_probe *probe,
                      struct error *error)
{
    uint32_t index = all->meanings.count;

    if (index < PROBES_MAX)
        ARRAY_EXTEND_TO(all->meanings, index + 1);
    else if (RING_COUNT(all->free_probes))
        index = RING_AT(all->free_probes, all->free_probes.head++);
    else
        return error_set(error, E2BIG, "more than %d probes at once, which is the limit", PROBES_MAX);
    ARRAY_PUSH(set->indexes, index);
    all->meanings.items[index] = probe->meaning;
    all->meanings.items[index].set = set->id;
    return 0;
}

/* The first of the set's probes to need the registers that this one's function was entered with. */
static const struct set_probe *first_to_need_entry(const struct probe_set *set, const struct set_probe *probe)
{
    ARRAY_FOR_EACH (other, set->probes)
        if (other->probe.needs_entry && other->entry_offset == probe->entry_offset)
            return other;
    return probe;
}

static int store_probes(const struct probe_sets *all, const struct probe_set *set, bool all_placed,
                        struct error *error)
{
    for (size_t i = 0; i < set->indexes.count; i++) {
        const struct set_probe *entry = &set->probes.items[i];
        struct probe probe = entry->probe;

        probe.plan = set->plan;
        probe.all_placed = all_placed;
        /* No other set ever has this number, so registers that were saved for an earlier one are not used. */
        probe.function =
            set->id * (uint64_t)PROBES_MAX + (first_to_need_entry(set, entry) - set->probes.items);
        if (bpf_map_update_elem(all->kernel->probes_fd, &set->indexes.items[i], &probe, BPF_ANY))
            return error_errno(error, "cannot store the probe for %s",
                               all->catalog->sites.items[entry->meaning.site].where);
    }
    return 0;
}

static void list_uprobes(const struct probe_sets *all, struct probe_set *set)
{
    bool at_return = set->kind == SET_URETPROBES;

    for (size_t i = 0; i < set->indexes.count; i++) {
        const struct set_probe *probe = &set->probes.items[i];
        const char *where = all->catalog->sites.items[probe->meaning.site].where;
        uint64_t index = set->indexes.items[i];

        if (probe->probe.needs_entry && first_to_need_entry(set, probe) == probe)
            ARRAY_PUSH(set->uprobes, (struct uprobe_place){set->file_fd, probe->entry_offset, 0,
                                                           index | COOKIE_ENTRY, false, where});
        if (at_return)
            ARRAY_PUSH(set->uprobes, (struct uprobe_place){set->file_fd, probe->offset, 0,
                                                           index | COOKIE_DEPTH, false, where});
        ARRAY_PUSH(set->uprobes, (struct uprobe_place){set->file_fd, probe->offset, probe->semaphore_offset,
                                                       index, at_return, where});
    }
}

static int hook_uprobes(const struct probe_sets *all, struct probe_set *set, pid_t pid, uint64_t cookie_flags,
                        struct error *error)
{
    set->in_every_process = pid == EVERY_PROCESS;
    return hooks_add_uprobes(&set->uprobe_hooks, all->kernel, pid, set->uprobes.items, set->uprobes.count,
                             cookie_flags, error);
}

static int enter_watch(const struct probe_sets *all, struct probe_set *set, struct error *error)
{
    struct watch_key key = {set->watch.address, set->plan};

    if (!bpf_map_update_elem(all->kernel->watches_fd, &key, set->indexes.items, BPF_NOEXIST))
        return 0;
    /* The entry is not this set's to delete. */
    set->watch.address = 0;
    if (errno == EEXIST)
        return error_set(error, EEXIST, "%s has taken the address of another watched global",
                         set->watch.symbol);
    return error_set(error, E2BIG, "more than %d watchpoints at once, which is the limit", WATCHES_MAX);
}

int probe_set_enter(struct probe_sets *all, struct probe_set *set, pid_t pid, struct error *error)
{
    int status = 0;

    set->id = ++all->last_id;
    set->holders = 1;
    ARRAY_PUSH(all->live, set);
    for (size_t i = 0; i < set->probes.count && !status; i++)
        status = take_index(all, set, &set->probes.items[i], error);
    if (status || (status = store_probes(all, set, false, error)))
        return status;
    if (set->kind == SET_WATCH)
        return enter_watch(all, set, error);
    list_uprobes(all, set);
    status = hook_uprobes(all, set, pid, 0, error);
    return status ? status : store_probes(all, set, true, error);
}

int probe_set_watch(struct probe_sets *all, struct probe_set *set, pid_t pid, struct error *error)
{
    ARRAY_PUSH(set->watchpoints, (struct hooks){0});
    return hooks_add_watches(&ARRAY_LAST(set->watchpoints), all->kernel, pid, &set->watch, 1, error);
}

int probe_set_outlive_leader(struct probe_sets *all, struct probe_set *set, bool *had_gap,
                             struct error *error)
{
    if (set->in_every_process || set->kind == SET_WATCH)
        return 0;
    /* Such links go on firing, but another tracer that leaves would take their breakpoints along. */
    if (all->kernel->multi_links)
        return hook_uprobes(all, set, EVERY_PROCESS, COOKIE_IDLE, error);

    /* The old hooks no longer fire, and removing them is slow, so it comes second. */
    struct hooks old = set->uprobe_hooks;

    set->uprobe_hooks = (struct hooks){0};

    int status = hook_uprobes(all, set, EVERY_PROCESS, 0, error);

    hooks_clear(&old);
    *had_gap = true;
    return status;
}

uint64_t probe_sets_watched_writes(const struct probe_sets *all, bool stop)
{
    uint64_t total = all->kernel->ledger->closed_watch_writes;

    ARRAY_FOR_EACH (set, all->live) {
        ARRAY_FOR_EACH (hooks, (*set)->watchpoints) {
            if (stop)
                hooks_stop_watches(hooks);
            total += hooks_watched_writes(hooks);
        }
    }
    return total;
}

bool probe_set_has_guards(const struct probe_set *set)
{
    ARRAY_FOR_EACH (probe, set->probes)
        if (probe->probe.guards[0].values)
            return true;
    return false;
}

bool probe_set_has_semaphores(const struct probe_set *set)
{
    ARRAY_FOR_EACH (probe, set->probes)
        if (probe->semaphore_offset)
            return true;
    return false;
}

static void withdraw(struct probe_sets *all, struct probe_set *set)
{
    ARRAY_FOR_EACH (entry, all->live) {
        if (*entry == set) {
            *entry = all->live.items[--all->live.count];
            break;
        }
    }
    hooks_clear(&set->uprobe_hooks);
    ARRAY_FOR_EACH (hooks, set->watchpoints)
        hooks_clear(hooks);
    if (set->watch.address && set->indexes.count)
        bpf_map_delete_elem(all->kernel->watches_fd, &(struct watch_key){set->watch.address, set->plan});
    ARRAY_FOR_EACH (index, set->indexes)
        *RING_ADD(all->free_probes) = *index;
}

void probe_set_release(struct probe_sets *all, struct probe_set *set)
{
    if (set->id && --set->holders)
        return;
    if (set->id)
        withdraw(all, set);
    if (set->file_fd >= 0)
        close(set->file_fd);
    free(set->mapped.path);
    ARRAY_FREE(set->probes);
    ARRAY_FREE(set->indexes);
    ARRAY_FREE(set->uprobes);
    ARRAY_FREE(set->watchpoints);
    free(set);
}

void probe_sets_free(struct probe_sets *all)
{
    ARRAY_FREE(all->meanings);
    names_free(&all->literals);
    RING_FREE(all->free_probes);
    ARRAY_FREE(all->live);
}
