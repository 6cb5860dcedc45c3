#include "base/hash.h"
#include "base/nanos.h"
#include "capture/loader.h"
#include "capture/roster/roster.h"

#include <elf.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

/* A new program gets this long before it is planned: most that are short-lived are gone by then. */
#define SETTLE_NS   (20 * MILLISECOND)
#define PATIENCE_NS (250 * MILLISECOND)

/* The watermark waits with the record, so that the doubt about the gap comes in time and has its true end. */
bool roster_must_wait(struct roster *roster, const struct record_header *record)
{
    const struct target *target = kernel_target(roster->kernel, record->target);

    if (record->kind != RECORD_EXEC && !(record->kind == RECORD_FORK && target->first_plan == PLAN_STALE))
        return false;
    if (roster_exit_time(target) || !(__atomic_load_n(&target->plan, __ATOMIC_ACQUIRE) & PLAN_STALE))
        return false;

    int64_t age_ns = drain_now(roster->drain) - record->stamp.t_ns;

    return age_ns < SETTLE_NS || (age_ns < PATIENCE_NS && !loader_is_done((pid_t)target->pid));
}

/* A variable that the member has and its placement does not set, or ID_NONE. */
static uint32_t uncovered_variable(const struct member *member)
{
    ARRAY_FOR_EACH (held, member->values) {
        bool covered = false;

        ARRAY_FOR_EACH (variable, member->placement->variables)
            covered |= *variable == held->variable;
        if (!covered)
            return held->variable;
    }
    return ID_NONE;
}

/* 0 if the process has none left. */
static pid_t living_thread(const struct roster *roster, pid_t pid)
{
    struct thread_list list = {0};
    struct error ignored;
    pid_t tid = pid;

    if (!kernel_list_threads(roster->kernel, pid, &list, &ignored))
        tid = list.threads.count ? (pid_t)list.threads.items[0].tid : 0;
    ARRAY_FREE(list.threads);
    return tid;
}

bool roster_is_running(const struct roster *roster, const struct placement *placement)
{
    ARRAY_FOR_EACH (id, placement->targets) {
        const struct target *target = kernel_target(roster->kernel, *id);

        if (!roster_exit_time(target) &&
            __atomic_load_n(&target->plan, __ATOMIC_ACQUIRE) == placement->program->plan)
            return true;
    }
    return false;
}

bool roster_find_thread(const struct roster *roster, struct placement *placement)
{
    if (!roster_is_running(roster, placement))
        return false;
    if (loader_auxiliary(placement->thread, AT_PHDR) && !tgkill(placement->pid, placement->thread, 0))
        return true;

    pid_t thread = living_thread(roster, placement->pid);

    if (thread)
        placement->thread = thread;
    return thread;
}

static int place_again(struct roster *roster, struct member *member, pid_t thread, struct error *error)
{
    if (!loader_await(thread))
        return error_set(error, EAGAIN, "its libraries were slow to load");

    struct placement *placement = placement_new(&roster->placements, member->pid, thread);
    int status = placement_renew(&roster->placements, placement, error);

    if (status)
        placement_free(&roster->placements, placement);
    else
        roster_join(member, placement);
    return status;
}

/* Probes the program that the member runs by now, reads its globals, and raises a doubt about the time since
 * `from_ns`. The globals are true of the doubt's end. */
static void plan_again(struct roster *roster, struct member *member, int64_t from_ns)
{
    struct target *target = kernel_target(roster->kernel, member->target);
    struct placement *old = member->placement;
    struct error error;

    member->planned_ns = drain_now(roster->drain);
    member->placement = NULL;

    uint32_t stale = __atomic_load_n(&target->plan, __ATOMIC_SEQ_CST);
    pid_t thread = roster_exit_time(target) ? 0 : living_thread(roster, member->pid);
    int status = thread ? place_again(roster, member, thread, &error) : -ESRCH;
    bool live =
        !status && __atomic_compare_exchange_n(&target->plan, &stale, member->placement->program->plan, false,
                                               __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    uint32_t uncovered = live && member->is_root ? uncovered_variable(member) : ID_NONE;

    if (live) {
        ARRAY_FOR_EACH (variable, member->placement->variables)
            roster_value(roster, member, *variable);
        roster_read_globals(roster, member, from_ns);
    }

    int64_t now_ns = drain_now(roster->drain);
    bool moved_on = !live && __atomic_load_n(&target->plan, __ATOMIC_SEQ_CST) != stale;
    /* One program has run since, and it has nothing that a probe could have missed. */
    bool hides_nothing =
        live && !member->placement->variables.count && stale == (PLAN_STALE | (member->planned_execs + 1));

    member->planned_execs = stale & ~PLAN_STALE;
    roster_leave(roster, member, old);
    if (hides_nothing && uncovered == ID_NONE)
        return;
    if (uncovered != ID_NONE)
        roster_doubt(roster, member, from_ns, TIME_MAX,
                     "called exec, and no probe in its new program sets %s",
                     catalog_variable_name(roster->catalog, uncovered));
    else if (!status || moved_on)
        roster_doubt(roster, member, from_ns, now_ns, "had no probes between an exec and their return");
    else if (!thread || roster_exit_time(target) || !living_thread(roster, member->pid))
        roster_doubt(roster, member, from_ns, roster_exit_time(target) ? roster_exit_time(target) : now_ns,
                     "called exec, and exited before its new program was probed");
    else
        roster_doubt(roster, member, from_ns, TIME_MAX,
                     "called exec, and its new program cannot be probed: %s", error.text);
}

/* Gives the latest event the member's values. */
static void assign_values(struct roster *roster, const struct member *member, struct event *event,
                          const char *where)
{
    struct site site = {.where = where};
    struct error ignored;
    bool any = false;

    ARRAY_FOR_EACH (held, member->values) {
        site.assumed |= held_has(held, VALUE_ASSUMED);
        any |= site.assumed || held_has(held, VALUE_SEEN);
    }

    int number = any ? catalog_add_site(roster->catalog, &site, &ignored) : -1;

    event->site = number < 0 ? ID_NONE : (uint32_t)number;
    roster_output_values(roster, member);
}

/* The old program's variables end with it, as at an exit. */
void roster_exec(struct roster *roster, struct member *member, const struct record_header *record)
{
    const struct target *target = kernel_target(roster->kernel, member->target);

    if (record->stamp.t_ns <= member->planned_ns ||
        !(__atomic_load_n(&target->plan, __ATOMIC_ACQUIRE) & PLAN_STALE))
        return;
    roster_doubt_open_calls(roster, member, record->stamp.t_ns);
    ARRAY_FOR_EACH (held, member->values)
        held_zero(held);
    plan_again(roster, member, record->stamp.t_ns);
    assign_values(roster, member, output_event(roster->output, member->process, &record->stamp), "exec");
    ARRAY_FOR_EACH (held, member->values)
        held_sweep(held);
}

static struct message fork_message(struct roster *roster, const struct member *child)
{
    char prefix[32];

    snprintf(prefix, sizeof(prefix), "fork-%016" PRIx64 "-",
             roster->catalog->recorders.items[roster->recorder].uid);

    struct endpoint endpoint = {
        .id = hash_bytes(prefix, strlen(prefix)), .transport = TRANSPORT_NAMED, .name = prefix};

    return (struct message){
        .endpoint = output_endpoint(roster->output, &endpoint),
        .position = roster->catalog->processes.items[child->process].serial + 1,
        .length = 1,
    };
}

/* NULL if the child was born between an exec and the new plan. */
static struct placement *inherit_placement(struct roster *roster, const struct member *parent,
                                           const struct target *child, int64_t t_ns)
{
    struct placement *placement = parent ? parent->placement : NULL;

    if (!placement || placement->program->plan != child->first_plan)
        return NULL;
    return placement->pid == (pid_t)child->pid
               ? placement
               : placement_fork(&roster->placements, placement, (pid_t)child->pid, t_ns);
}

/* The records lag behind, so the parent's probes may have been changed, or found wanting, since the fork. */
static void catch_up(struct roster *roster, struct member *child, const struct member *parent, int64_t t_ns)
{
    const struct placement *inherited = parent->placement;

    if (inherited->doubted_ns > t_ns) {
        roster_doubt(roster, child, t_ns, inherited->doubted_ns, "was born while %s lacked a probe",
                     catalog_process_name(roster->catalog, parent->process));
        child->placement->doubted_ns = inherited->doubted_ns;
    }
    if (child->placement != inherited && (inherited->changed_ns > t_ns || inherited->planned_ns > t_ns))
        roster_probe_libraries(roster, child->placement, "its parent's libraries", t_ns);
}

static struct member *adopt(struct roster *roster, const struct member *parent,
                            const struct record_header *record)
{
    const struct target *target = kernel_target(roster->kernel, record->target);
    bool has_process = parent && parent->process != ID_NONE;
    char *name = xasprintf("%s_%u", parent ? parent->family : "child", target->tid);
    struct error error;
    int status = roster_add(roster, record->target, name,
                            has_process ? roster->catalog->processes.items[parent->process].command : NULL,
                            inherit_placement(roster, parent, target, record->stamp.t_ns), &error);
    struct member *child = roster_find(roster, record->target);

    free(name);
    child->family = parent ? parent->family : "child";
    if (status && !roster->catalog_is_full) {
        struct doubt doubt = doubt_make(DOUBT_BLIND, ID_NONE, record->stamp.t_ns, TIME_MAX,
                                        "no more children are followed: %s", error.text);

        output_doubt(roster->output, &doubt);
        roster->catalog_is_full = true;
    }
    for (size_t i = 0; i < roster->options->module_count && !status; i++) {
        struct module *module = roster->options->modules[i];

        if (module->add_process)
            module->add_process(module, child->target, child->pid, &error);
    }
    return status ? NULL : child;
}

/* A process starts with a copy of its parent's memory, and so of its values. A thread starts with none. */
void roster_fork(struct roster *roster, const struct record_header *record)
{
    const struct target *target = kernel_target(roster->kernel, record->target);
    const struct member *parent = roster_find(roster, target->parent);
    struct member *child = adopt(roster, parent, record);
    struct record_stamp stamp = record->stamp;
    bool has_parent = parent && parent->process != ID_NONE;

    if (!child)
        return;
    for (size_t i = 0; has_parent && child->pid != parent->pid && i < parent->values.count; i++) {
        const struct held_value *inherited = &parent->values.items[i];

        held_inherit(roster_value(roster, child, inherited->variable), inherited);
    }

    bool inherits = child->placement && has_parent;

    if (!child->placement)
        plan_again(roster, child, stamp.t_ns);

    struct message message = fork_message(roster, child);

    if (has_parent) {
        struct event *sent = output_event(roster->output, parent->process, &stamp);

        sent->flags |= EVENT_SEND;
        sent->send = message;
    }
    stamp.hlc += stamp.hlc != 0;

    struct event *received = output_event(roster->output, child->process, &stamp);

    received->flags |= EVENT_RECEIVE;
    received->receive = (struct message){message.endpoint, message.position, 0};
    assign_values(roster, child, received, "fork");
    if (inherits)
        catch_up(roster, child, parent, stamp.t_ns);
}

void roster_leader_exit(struct roster *roster, struct member *member, const struct record_header *record)
{
    struct error error;
    bool had_gap = false;
    int status = member->placement
                     ? placement_outlive_leader(&roster->placements, member->placement, &had_gap, &error)
                     : 0;

    if (status)
        roster_doubt(roster, member, record->stamp.t_ns, TIME_MAX,
                     "lost its first thread, and its probes: %s", error.text);
    else if (had_gap)
        roster_doubt(roster, member, record->stamp.t_ns, drain_now(roster->drain),
                     "had no probes for a moment: before Linux 6.12 they go when the first thread exits");
}
