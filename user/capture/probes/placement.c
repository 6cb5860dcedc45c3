#include "capture/probes/placement.h"

#include "base/nanos.h"
#include "capture/probes/guard.h"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static struct placement *placement_of(struct placements *all, struct program *program, pid_t pid,
                                      pid_t thread, int64_t t_ns)
{
    struct placement *placement = NEW(struct placement);

    *placement = (struct placement){
        .program = program,
        .number = all->all.count,
        .pid = pid,
        .thread = thread,
        .changed_ns = TIME_MIN,
        .open_since_ns = t_ns,
        .planned_ns = t_ns,
        .surveyed_ns = t_ns,
        .unaccounted_ns = TIME_MAX,
        .doubted_ns = TIME_MIN,
        .audit_ns = t_ns + SECOND,
    };
    program->holders++;
    ARRAY_PUSH(all->all, placement);
    return placement;
}

struct placement *placement_new(struct placements *all, pid_t pid, pid_t thread)
{
    struct program *program = NEW(struct program);
    char root[32];

    snprintf(root, sizeof(root), "/proc/%d/root", thread);
    all->last_plan = all->last_plan % (PLAN_STALE - 1) + 1;
    *program = (struct program){all->last_plan, 0, open(root, O_PATH | O_CLOEXEC)};
    return placement_of(all, program, pid, thread, drain_now(all->drain));
}

struct placement *placement_fork(struct placements *all, const struct placement *parent, pid_t pid,
                                 int64_t t_ns)
{
    struct placement *child = placement_of(all, parent->program, pid, pid, t_ns);

    ARRAY_FOR_EACH (held, parent->sets) {
        /* Watchpoints are inherited, so it has none that came later. */
        if (held->set->kind == SET_WATCH && held->since_ns > t_ns)
            continue;
        ARRAY_PUSH(child->sets, *held);
        ARRAY_LAST(child->sets).seen_ns = t_ns;
        held->set->holders++;
    }
    ARRAY_FOR_EACH (retired, parent->retired)
        ARRAY_PUSH(child->retired, *retired);
    ARRAY_FOR_EACH (call, parent->open_calls.all) {
        ARRAY_PUSH(child->open_calls.all, *call);
        ARRAY_LAST(child->open_calls.all).thread = pid;
    }
    ARRAY_FOR_EACH (global, parent->globals)
        ARRAY_PUSH(child->globals, *global);
    ARRAY_FOR_EACH (variable, parent->variables)
        ARRAY_PUSH(child->variables, *variable);
    child->accounted = parent->accounted;
    if (parent->accounted.slots)
        child->accounted.slots =
            xmemdup(parent->accounted.slots, parent->accounted.capacity * sizeof(struct map_slot));
    return child;
}

void placement_free(struct placements *all, struct placement *placement)
{
    struct program *program = placement->program;

    all->all.items[placement->number] = ARRAY_LAST(all->all);
    all->all.items[placement->number]->number = placement->number;
    all->all.count--;
    ARRAY_FOR_EACH (held, placement->sets)
        probe_set_release(&all->sets, held->set);
    if (!--program->holders) {
        bpf_map_delete_elem(all->sets.kernel->breakpoints_fd, &program->plan);
        if (program->root_fd >= 0)
            close(program->root_fd);
        free(program);
    }
    ARRAY_FREE(placement->sets);
    ARRAY_FREE(placement->targets);
    ARRAY_FREE(placement->retired);
    ARRAY_FREE(placement->open_calls.all);
    ARRAY_FREE(placement->globals);
    ARRAY_FREE(placement->variables);
    map_free(&placement->accounted);
    free(placement);
}

void placements_free(struct placements *all)
{
    while (all->all.count)
        placement_free(all, ARRAY_LAST(all->all));
    ARRAY_FREE(all->all);
    probe_sets_free(&all->sets);
}

/* A child must be covered from its first instruction, before anyone could attach to it. */
static bool goes_in_every_process(const struct placements *all, const struct placement *placement)
{
    return all->sets.kernel->settings->follow_forks || placement->thread != placement->pid;
}

/* The process's code, or the part of it that is also `within`. */
static struct map list_code(pid_t thread, const struct map *within)
{
    struct mappings mappings;
    struct map code = {0};

    mappings_read(thread, &mappings);
    ARRAY_FOR_EACH (mapping, mappings.all)
        if (mapping_is_of_code(mapping) &&
            (!within || map_get(within, mapping->inode, mapping_base(mapping)) != MAP_ABSENT))
            map_put(&code, mapping->inode, mapping_base(mapping), 1);
    mappings_free(&mappings);
    return code;
}

int placement_plan(struct placements *all, struct placement *placement, struct draft *draft,
                   struct error *error)
{
    struct plan_request request = *all->request;

    request.in_every_process |= goes_in_every_process(all, placement);
    placement->planned_ns = placement->surveyed_ns = drain_now(all->drain);
    placement->unaccounted_ns = TIME_MAX;

    struct map before = list_code(placement->thread, NULL);
    int status = draft_make(&all->sets, placement->thread, &request, placement->program->plan, draft, error);

    map_free(&placement->accounted);
    placement->accounted = list_code(placement->thread, &before);
    map_free(&before);
    ARRAY_FOR_EACH (warning, draft->plan.warnings)
        catalog_add_notice(all->sets.catalog, NOTICE_PROBING, *warning);
    return status;
}

static int expect_whole(const struct placements *all, const struct placement *placement,
                        struct held_set *held, bool planted, struct error *error)
{
    struct memory_view view;

    held->seen_ns = drain_now(all->drain);
    memory_view_open(placement->thread, &view);

    enum presence presence =
        read_back(held->set, all->sets.catalog, &view, planted, &held->whereabouts, error);

    memory_view_close(&view);
    if (presence == PRESENCE_BROKEN) {
        error_prefix(error, "cannot probe ");
        return -ENOTSUP;
    }
    if (presence == PRESENCE_UNKNOWN)
        return error_set(error, EAGAIN, "cannot read the probes in %s back from its memory",
                         held->set->mapped.path);
    return 0;
}

/* Takes over the drafted set, and fills in `held` with it or its live equal, also if this fails. */
static int place_set(struct placements *all, struct placement *placement, struct probe_set *drafted,
                     struct held_set *held, struct error *error)
{
    struct probe_set *shared = probe_sets_share(&all->sets, drafted);
    int status = 0;

    *held = (struct held_set){.set = shared ? shared : drafted};
    if (shared) {
        probe_set_release(&all->sets, drafted);
        ARRAY_FOR_EACH (old, placement->sets) {
            if (old->set == shared) {
                *held = *old;
                return 0;
            }
        }
    } else if (!(status = expect_whole(all, placement, held, false, error))) {
        pid_t pid = goes_in_every_process(all, placement) ? EVERY_PROCESS : placement->pid;

        status = probe_set_enter(&all->sets, drafted, pid, error);
        drafted->live_ns = drain_now(all->drain);
    }
    held->since_ns = held->set->live_ns;
    if (!status && held->set->kind == SET_WATCH) {
        status = probe_set_watch(&all->sets, held->set, placement->pid, error);
        held->since_ns = drain_now(all->drain);
    }
    if (status || (status = expect_whole(all, placement, held, true, error)))
        return status;
    if (held->set->kind != SET_URETPROBES)
        return 0;
    placement->open_calls_announced = false;
    placement->audit_ns = TIME_MIN;
    return open_calls_find(all->sets.kernel, held->set, placement->pid, held->whereabouts.text_base,
                           &placement->open_calls, error);
}

/* Nothing may be written where a library was a moment ago. */
static int raise_semaphores(const struct placement *placement, const struct plan *plan,
                            const struct mappings *mappings, struct error *error)
{
    ARRAY_FOR_EACH (probe, plan->probes) {
        const struct mapping *there = mappings_at(mappings, probe->semaphore_address);

        if (probe->semaphore_address &&
            (!there || !mapping_is_of_file(there) ||
             mapping_base(there) + probe->semaphore_offset != probe->semaphore_address))
            return error_set(error, EAGAIN, "the semaphore of %s is no longer in its file's mapping",
                             probe->where);
    }
    return plan_raise_semaphores(placement->thread, plan, error);
}

static uint64_t inode_of(const struct mappings *mappings, const struct fetch_operand *operand)
{
    const struct mapping *header = guard_find_header(mappings, operand->constant);

    return header ? header->inode : 0;
}

static void take_globals(const struct placements *all, struct placement *placement, const struct plan *plan,
                         const struct mappings *mappings)
{
    typeof(placement->globals) old = placement->globals;

    placement->globals = (typeof(old)){0};
    ARRAY_FOR_EACH (planned, plan->globals) {
        struct placed_global global = {
            .variable = catalog_find_variable(all->sets.catalog, planned->variable),
            .fetch = planned->fetch,
            .inodes = {inode_of(mappings, &planned->fetch.left), inode_of(mappings, &planned->fetch.right)},
        };

        ARRAY_FOR_EACH (known, old)
            global.is_read |= known->is_read && known->variable == global.variable &&
                              !memcmp(&known->fetch, &global.fetch, sizeof(global.fetch));
        if (global.variable != ID_NONE)
            ARRAY_PUSH(placement->globals, global);
    }
    ARRAY_FREE(old);
}

static void list_variables(struct placement *placement)
{
    placement->variables.count = 0;
    ARRAY_FOR_EACH (held, placement->sets)
        ARRAY_FOR_EACH (probe, held->set->probes)
            for (uint32_t i = 0; i < probe->meaning.count; i++)
                ARRAY_PUSH(placement->variables, probe->meaning.assignments[i].variable);
}

/* Lets go of a set that was among the placement's. Call it after publishing, so that a process that exits
 * meanwhile is not searched for breakpoints that we took away. */
static void let_go(struct placements *all, struct placement *placement, struct probe_set *set)
{
    uint32_t id = set->id;

    probe_set_release(&all->sets, set);
    if (placement_holds(placement, id))
        return;
    placement->changed_ns = drain_now(all->drain);
    ARRAY_PUSH(placement->retired, (struct retired_set){id, placement->changed_ns});
}

int placement_apply(struct placements *all, struct placement *placement, struct draft *draft,
                    struct error *error)
{
    typeof(placement->sets) fresh = {0}, old = placement->sets;
    struct mappings mappings;
    bool gains = false;
    int status = 0;

    for (size_t i = 0; i < draft->sets.count && !status; i++) {
        status = place_set(all, placement, draft->sets.items[i], ARRAY_ADD(fresh), error);
        draft->sets.items[i] = NULL;

        const struct probe_set *set = ARRAY_LAST(fresh).set;

        /* In a library that has come back, a semaphore may have been down though the breakpoint was there. */
        gains |= !placement_holds(placement, set->id) || probe_set_has_semaphores(set);
    }
    mappings_read(placement->thread, &mappings);
    if (status || (status = raise_semaphores(placement, &draft->plan, &mappings, error))) {
        ARRAY_FOR_EACH (held, fresh)
            probe_set_release(&all->sets, held->set);
        ARRAY_FREE(fresh);
    } else {
        placement->sets = fresh;
        if (gains)
            placement->changed_ns = drain_now(all->drain);
        take_globals(all, placement, &draft->plan, &mappings);
        list_variables(placement);
        placement_publish(all, placement);
        ARRAY_FOR_EACH (held, old)
            let_go(all, placement, held->set);
        ARRAY_FREE(old);
    }
    mappings_free(&mappings);
    return status;
}

int placement_renew(struct placements *all, struct placement *placement, struct error *error)
{
    struct draft draft;
    int status = placement_plan(all, placement, &draft, error);

    if (!status)
        status = placement_apply(all, placement, &draft, error);
    draft_free(&all->sets, &draft);
    return status;
}

void placement_drop(struct placements *all, struct placement *placement, struct held_set *held)
{
    struct probe_set *set = held->set;

    *held = placement->sets.items[--placement->sets.count];
    placement_publish(all, placement);
    let_go(all, placement, set);
}

void placement_forget_retired(struct placement *placement, int64_t t_ns)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (retired, placement->retired)
        if (retired->until_ns >= t_ns)
            placement->retired.items[kept++] = *retired;
    placement->retired.count = kept;
}

void placement_publish(const struct placements *all, const struct placement *placement)
{
    struct breakpoints breakpoints = {0};

    ARRAY_FOR_EACH (held, placement->sets)
        read_back_at_exit(held->set, &held->whereabouts, &breakpoints);
    bpf_map_update_elem(all->sets.kernel->breakpoints_fd, &placement->program->plan, &breakpoints, BPF_ANY);
}

bool placement_has(const struct placement *placement, enum set_kind kind)
{
    ARRAY_FOR_EACH (held, placement->sets)
        if (held->set->kind == kind)
            return true;
    return false;
}

int placement_outlive_leader(struct placements *all, struct placement *placement, bool *had_gap,
                             struct error *error)
{
    int status = 0;

    *had_gap = false;
    for (size_t i = 0; i < placement->sets.count && !status; i++)
        status = probe_set_outlive_leader(&all->sets, placement->sets.items[i].set, had_gap, error);
    return status;
}
