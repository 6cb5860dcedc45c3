#include "capture/placement.h"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <unistd.h>

/* A probe on its way into the tables. */
struct draft {
    struct probe probe;
    struct probe_meaning meaning;
};

static int draft_add(struct placements *all, struct placement *placement, struct draft *draft,
                     const char *variable, const struct fetch *fetch, struct error *error)
{
    int number = catalog_add_variable(all->catalog, variable, strlen(variable), error);

    if (number < 0)
        return number;
    if (draft->probe.count == FETCH_ASSIGNMENTS_MAX)
        return error_set(error, E2BIG, "more than %d variables are set where '%s' is, which is the limit",
                         FETCH_ASSIGNMENTS_MAX, variable);
    draft->probe.needs_entry |= (fetch->left_at_entry || fetch->right_at_entry) << draft->probe.count;
    draft->probe.fetches[draft->probe.count++] = *fetch;
    draft->meaning.variables[draft->meaning.count++] = number;
    ARRAY_PUSH(placement->variables, number);
    return 0;
}

/* `list` has specs with a space between them. */
static bool is_listed(const char *list, const char *spec)
{
    for (const char *at = list; (at = strstr(at, spec)); at++)
        if ((at == list || at[-1] == ' ') && (!at[strlen(spec)] || at[strlen(spec)] == ' '))
            return true;
    return false;
}

static bool sets_variable(const char *spec, const char *variable)
{
    spec += strspn(spec, " ");
    return strcspn(spec, " =") == strlen(variable) && !strncmp(spec, variable, strlen(variable));
}

/* Tells the catalog which of `specs` set the variable at the site; if none does, it is an annotation's. */
static int name_probes(struct placements *all, const char *const *specs, size_t count, uint32_t site,
                       uint32_t variable, struct error *error)
{
    const char *name = catalog_variable_name(all->catalog, variable);
    const struct site *place = &all->catalog->sites.items[site];
    bool named = false;

    for (size_t i = 0; i < count; i++) {
        if (!place->spec || !sets_variable(specs[i], name) || !is_listed(place->spec, specs[i]))
            continue;
        if (catalog_add_probe(all->catalog, &(struct site_probe){specs[i], site, variable}, error) < 0)
            return -E2BIG;
        named = true;
    }

    char *mark = xasprintf("%s@%s", name, place->where);
    int status =
        named ? 0 : catalog_add_probe(all->catalog, &(struct site_probe){mark, site, variable}, error);

    free(mark);
    return status < 0 ? status : 0;
}

/* Returns the probe's index. */
static int draft_enter(struct placements *all, struct placement *placement, struct draft *draft,
                       const struct site *site, struct error *error)
{
    int number = catalog_add_site(all->catalog, site, error);
    uint32_t index = all->meanings.count;

    if (number < 0)
        return number;
    if (index < PROBES_MAX)
        ARRAY_EXTEND_TO(all->meanings, index + 1);
    else if (RING_COUNT(all->free_probes))
        index = RING_AT(all->free_probes, all->free_probes.head++);
    else
        return error_set(error, E2BIG, "more than %d probes at once, which is the limit", PROBES_MAX);
    ARRAY_PUSH(placement->probes, index);
    draft->meaning.site = number;
    draft->probe.plan = placement->id;
    all->meanings.items[index] = draft->meaning;
    if (bpf_map_update_elem(all->kernel->probes_fd, &index, &draft->probe, BPF_ANY))
        return error_errno(error, "cannot store the probe for %s", site->where);
    return (int)index;
}

/* The file is kept open because its path in /proc stops working when the process's first thread exits. */
static int open_file(struct placement *placement, const struct plan_probe *planned, struct error *error)
{
    ARRAY_FOR_EACH (file, placement->files)
        if (!strcmp(file->path, planned->path))
            return file->fd;

    int fd = open(planned->path, O_PATH | O_CLOEXEC);

    if (fd < 0)
        return error_errno(error, "cannot open %s, which holds %s", planned->path, planned->where);
    ARRAY_PUSH(placement->files, (struct open_file){planned->path, fd});
    return fd;
}

/* The position among the uprobes of the one that saves a function's registers, or their count. */
static size_t find_entry(const struct placement *placement, int file_fd, uint64_t offset)
{
    ARRAY_FOR_EACH (place, placement->uprobes)
        if ((place->cookie & COOKIE_ENTRY) && place->file_fd == file_fd && place->offset == offset)
            return place - placement->uprobes.items;
    return placement->uprobes.count;
}

static int enter_uprobe(struct placements *all, struct placement *placement, const struct plan_probe *planned,
                        struct error *error)
{
    struct draft draft = {.probe.popped = planned->at_return ? sizeof(uint64_t) : 0,
                          .probe.tail = planned->tail,
                          .probe.all_placed = true};
    int fd = open_file(placement, planned, error);
    int status = fd < 0 ? fd : 0;

    for (size_t i = 0; i < planned->assignments.count && !status; i++)
        status = draft_add(all, placement, &draft, planned->assignments.items[i].variable,
                           &planned->assignments.items[i].fetch, error);
    if (status)
        return status;
    if (draft.probe.needs_entry)
        draft.probe.function = find_entry(placement, fd, planned->entry_offset);

    int index =
        draft_enter(all, placement, &draft, &(struct site){planned->where, planned->spec, false}, error);

    if (index < 0)
        return index;
    for (size_t i = 0; i < draft.meaning.count; i++)
        if (name_probes(all, all->request->vars, all->request->var_count, draft.meaning.site,
                        draft.meaning.variables[i], error))
            return -E2BIG;
    if (draft.probe.needs_entry && draft.probe.function == placement->uprobes.count)
        ARRAY_PUSH(placement->uprobes, (struct uprobe_place){fd, planned->entry_offset, 0,
                                                             index | COOKIE_ENTRY, false, planned->where});
    ARRAY_PUSH(placement->uprobes, (struct uprobe_place){fd, planned->file_offset, planned->semaphore_offset,
                                                         index, planned->at_return, planned->where});
    return 0;
}

/* All watches of one address share a watchpoint, and make one event. */
static int enter_watch(struct placements *all, struct placement *placement, const struct plan_watch *first,
                       struct error *error)
{
    struct watch_place place = {first->address, 0, first->symbol};
    struct watch_key key = {first->address, placement->id};
    struct draft draft = {0};

    ARRAY_FOR_EACH (watch, placement->plan.watches) {
        if (watch->address != first->address)
            continue;
        if (watch < first)
            return 0;
        if (draft_add(all, placement, &draft, watch->variable, &watch->fetch, error))
            return -E2BIG;
        place.size = watch->size > place.size ? watch->size : place.size;
    }

    char *where = xasprintf("write to %s", first->symbol),
         *spec = xasprintf("%s=%s", first->variable, first->symbol);
    int index = draft_enter(all, placement, &draft, &(struct site){where, spec, false}, error);

    free(where);
    free(spec);
    if (index < 0)
        return index;
    ARRAY_FOR_EACH (watch, placement->plan.watches) {
        if (watch->address != first->address)
            continue;

        char *text = xasprintf("%s=%s", watch->variable, watch->symbol);
        struct site_probe probe = {text, draft.meaning.site,
                                   catalog_find_variable(all->catalog, watch->variable)};
        int status = catalog_add_probe(all->catalog, &probe, error);

        free(text);
        if (status < 0)
            return status;
    }
    ARRAY_PUSH(placement->watches, place);
    if (bpf_map_update_elem(all->kernel->watches_fd, &key, &index, BPF_ANY))
        return error_set(error, E2BIG, "more than %d watchpoints at once, which is the limit", WATCHES_MAX);
    return 0;
}

static int hook_uprobes(const struct placements *all, struct placement *placement, uint64_t cookie_flags,
                        struct error *error)
{
    return hooks_add_uprobes(&placement->uprobe_hooks, all->kernel,
                             placement->in_every_process ? EVERY_PROCESS : placement->pid,
                             placement->uprobes.items, placement->uprobes.count, cookie_flags, error);
}

int placement_make(struct placements *all, pid_t pid, bool leader_lives, struct plan *plan,
                   struct placement **placement, struct error *error)
{
    struct placement *made = NEW(struct placement);
    int status = 0;

    all->last_id = all->last_id % (PLAN_STALE - 1) + 1;
    *made = (struct placement){.id = all->last_id, .holders = 1, .pid = pid, .plan = *plan};
    *plan = (struct plan){0};
    /* A child must be covered from its first instruction, before anyone could attach to it. */
    made->in_every_process = all->kernel->settings->follow_forks || !leader_lives;
    ARRAY_PUSH(all->live, made);
    for (size_t i = 0; i < made->plan.probes.count && !status; i++)
        status = enter_uprobe(all, made, &made->plan.probes.items[i], error);
    for (size_t i = 0; i < made->plan.watches.count && !status; i++)
        status = enter_watch(all, made, &made->plan.watches.items[i], error);
    if (!status)
        status = hook_uprobes(all, made, 0, error);
    if (!status)
        status = plan_raise_semaphores(pid, &made->plan, error);
    if (!status)
        status = hooks_add_watches(&made->watch_hooks, all->kernel, pid, made->watches.items,
                                   made->watches.count, error);
    if (status)
        placement_release(all, made);
    *placement = status ? NULL : made;
    return status;
}

struct placement *placement_hold(struct placements *all, uint32_t id)
{
    ARRAY_FOR_EACH (placement, all->live) {
        if ((*placement)->id == id) {
            (*placement)->holders++;
            return *placement;
        }
    }
    return NULL;
}

int placement_outlive_leader(struct placements *all, struct placement *placement, bool *had_gap,
                             struct error *error)
{
    *had_gap = false;
    if (placement->in_every_process || !placement->uprobes.count)
        return 0;
    placement->in_every_process = true;
    /* Such links go on firing, but another tracer that leaves would take their breakpoints along. */
    if (all->kernel->multi_links)
        return hook_uprobes(all, placement, COOKIE_IDLE, error);

    /* The old hooks no longer fire, and removing them is slow, so it comes second. */
    struct hooks old = placement->uprobe_hooks;

    placement->uprobe_hooks = (struct hooks){0};

    int status = hook_uprobes(all, placement, 0, error);

    hooks_clear(&old);
    *had_gap = true;
    return status;
}

void placement_release(struct placements *all, struct placement *placement)
{
    if (!placement || --placement->holders)
        return;
    ARRAY_FOR_EACH (entry, all->live) {
        if (*entry == placement) {
            *entry = all->live.items[--all->live.count];
            break;
        }
    }
    hooks_clear(&placement->uprobe_hooks);
    hooks_clear(&placement->watch_hooks);
    ARRAY_FOR_EACH (watch, placement->watches)
        bpf_map_delete_elem(all->kernel->watches_fd, &(struct watch_key){watch->address, placement->id});
    ARRAY_FOR_EACH (file, placement->files)
        close(file->fd);
    ARRAY_FOR_EACH (index, placement->probes)
        *RING_ADD(all->free_probes) = *index;
    plan_free(&placement->plan);
    ARRAY_FREE(placement->variables);
    ARRAY_FREE(placement->probes);
    ARRAY_FREE(placement->uprobes);
    ARRAY_FREE(placement->watches);
    ARRAY_FREE(placement->files);
    free(placement);
}

void placements_free(struct placements *all)
{
    ARRAY_FREE(all->meanings);
    RING_FREE(all->free_probes);
    ARRAY_FREE(all->live);
}
