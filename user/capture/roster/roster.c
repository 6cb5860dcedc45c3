#include "capture/roster/roster.h"

#include "base/nanos.h"
#include "capture/naming.h"

#include <inttypes.h>
#include <unistd.h>

static bool is_launched(const struct capture_options *options, pid_t pid)
{
    for (size_t i = 0; i < options->target_count; i++)
        if (options->targets[i].pid == pid)
            return options->targets[i].launched;
    return false;
}

void roster_join(struct member *member, struct placement *placement)
{
    member->placement = placement;
    if (placement)
        ARRAY_PUSH(placement->targets, member->target);
}

void roster_leave(struct roster *roster, const struct member *member, struct placement *placement)
{
    if (!placement)
        return;
    ARRAY_FOR_EACH (target, placement->targets)
        if (*target == member->target)
            *target = placement->targets.items[--placement->targets.count];
    if (!placement->targets.count)
        placement_free(&roster->placements, placement);
}

int roster_add(struct roster *roster, uint32_t target, const char *name, const char *command,
               struct placement *placement, struct error *error)
{
    const struct target *slot = kernel_target(roster->kernel, target);
    struct member *member = NEW(struct member);

    *member = (struct member){.target = target, .process = ID_NONE, .pid = (pid_t)slot->pid};
    roster_join(member, placement);
    member->planned_ns = TIME_MIN;
    roster->members[target_slot(target)] = member;
    roster->member_count++;

    char *unique = xstrdup(name);

    for (int n = 2; names_find(&roster->given_names, unique, strlen(unique)) != NAME_NONE; n++) {
        free(unique);
        unique = xasprintf("%s_%d", name, n);
    }

    uint32_t tid = __atomic_load_n(&slot->tid, __ATOMIC_RELAXED);
    struct process process = {
        .given_name = unique,
        .recorder = roster->recorder,
        .serial = roster->given_names.texts.count,
        .pid = tid,
        .command = command,
        .clocks = EVENT_HAS_T | EVENT_HAS_HLC,
        .outset = slot->parent ? (struct outset){0} : (struct outset){.absent = true, .starts = 1},
        .identity = naming_identity(roster->catalog->recorders.items[roster->recorder].boot_id, (pid_t)tid),
        .launched = is_launched(roster->options, member->pid),
    };
    int number = catalog_add_process(roster->catalog, &process, error);

    if (number >= 0) {
        names_add(&roster->given_names, unique, strlen(unique));
        member->process = number;
        for (size_t i = 0; placement && i < placement->variables.count; i++)
            roster_value(roster, member, placement->variables.items[i]);
    }
    free(unique);
    return number < 0 ? number : 0;
}

struct held_value *roster_value(struct roster *roster, struct member *member, uint32_t variable)
{
    ARRAY_FOR_EACH (held, member->values)
        if (held->variable == variable)
            return held;
    catalog_declare(roster->catalog, member->process, variable);
    ARRAY_PUSH(member->values,
               (struct held_value){variable, .is_keyed = catalog_variable_kinds(roster->catalog, variable) &
                                                         VARIABLE_KEYED});
    return &ARRAY_LAST(member->values);
}

/* The held value if it has changed, or NULL. */
static const struct held_value *read_global(struct roster *roster, struct member *member,
                                            const struct placed_global *global, int64_t t_ns)
{
    struct held_value *held = roster_value(roster, member, global->variable);
    struct held_item before = held->plain;
    struct error ignored;
    int64_t value;

    if (!plan_read(member->placement->thread, &global->fetch, &value, &ignored))
        roster_note_value(member, held, &(struct assignment){.value = value}, t_ns);
    else if (held->plain.origin != VALUE_ASSUMED)
        roster_note_miss(roster, member, held, MISS_UNREADABLE, roster->attach_site, t_ns);
    return held->plain.value != before.value || held->plain.origin != before.origin ? held : NULL;
}

void roster_read_globals(struct roster *roster, struct member *member, int64_t t_ns)
{
    ARRAY_FOR_EACH (global, member->placement->globals) {
        read_global(roster, member, global, t_ns);
        global->is_read = true;
    }
}

bool roster_read_new_globals(struct roster *roster, struct member *member, int64_t t_ns)
{
    bool changed = false;

    ARRAY_FOR_EACH (global, member->placement->globals) {
        const struct held_value *held = global->is_read ? NULL : read_global(roster, member, global, t_ns);
        struct error ignored;

        if (held && !changed) {
            int site = catalog_add_site(roster->catalog, &(struct site){.where = "load"}, &ignored);

            output_event(roster->output, member->process, &(struct record_stamp){.t_ns = t_ns})->site =
                site < 0 ? ID_NONE : (uint32_t)site;
        }
        if (held)
            held_output(held, VALUE_SEEN, roster->output);
        changed |= held != NULL;
    }
    return changed;
}

void roster_begin(struct roster *roster)
{
    roster->switched_on_ns = drain_now(roster->drain);
    roster->skips.core_checked_ns = roster->skips.watch_checked_ns = roster->switched_on_ns;
    for (size_t slot = 0; slot < TARGETS_MAX; slot++)
        if (roster->members[slot])
            roster_read_globals(roster, roster->members[slot], roster->switched_on_ns);
    roster->start_ns = drain_now(roster->drain);
}

void roster_output_values(struct roster *roster, const struct member *member)
{
    ARRAY_FOR_EACH (held, member->values) {
        held_output(held, VALUE_ASSUMED, roster->output);
        held_output(held, VALUE_SEEN, roster->output);
    }
}

/* An event has one site, so if some first values are assumed, a second event vouches for the others. */
static void start_member(struct roster *roster, struct member *member, const struct record_stamp *stamp)
{
    bool assumed = false, seen = false;
    struct event *event = output_event(roster->output, member->process, stamp);

    ARRAY_FOR_EACH (held, member->values) {
        assumed |= held_has(held, VALUE_ASSUMED);
        seen |= held_has(held, VALUE_SEEN);
    }
    event->flags |= EVENT_START;
    event->site = assumed ? roster->init_site : seen ? roster->attach_site : ID_NONE;
    roster_output_values(roster, member);
    if (!assumed || !seen)
        return;
    output_event(roster->output, member->process, stamp)->site = roster->attach_site;
    ARRAY_FOR_EACH (held, member->values)
        held_output(held, VALUE_SEEN, roster->output);
}

/* The start comes after the globals were read, and updates that raced with the reading are folded into it,
 * so its values are true of its time. Any other record cannot be folded, and brings the start forward. */
void roster_start(struct roster *roster, int64_t t_ns)
{
    struct record_stamp stamp = {.t_ns = t_ns < roster->start_ns ? t_ns : roster->start_ns};

    if (roster->started)
        return;
    if (stamp.t_ns < roster->switched_on_ns)
        stamp.t_ns = roster->switched_on_ns;
    for (size_t slot = 0; slot < TARGETS_MAX; slot++)
        if (roster->members[slot])
            start_member(roster, roster->members[slot], &stamp);
    roster->started = true;
}

static void take_values(struct roster *roster, struct member *member, const struct values_record *record)
{
    const struct probe_meaning *meaning = &roster->placements.sets.meanings.items[record->probe];
    int64_t t_ns = record->header.stamp.t_ns;
    bool is_current = member->placement && placement_holds(member->placement, meaning->set);

    if (!is_current && !(member->placement && placement_held(member->placement, meaning->set, t_ns)))
        return;
    for (int kind = 0; !meaning->count && kind < MISS_KINDS; kind++)
        if (record->missed[kind])
            roster_note_miss(roster, member, NULL, kind, meaning->site, t_ns);

    struct hit_assignment read[FETCH_ASSIGNMENTS_MAX];
    /* A set that has been replaced looked for a library where it used to be. The gap has its own doubt, and
     * the globals have been read since. */
    bool is_doubted = !is_current && member->placement->doubted_ns >= t_ns, has_event = false;

    for (size_t i = meaning_read(meaning, record, &roster->placements.sets.literals, read); i--;) {
        const struct assignment *assignment = &read[i].assignment;
        struct held_value *held = roster_value(roster, member, assignment->variable);

        if (read[i].missed != MISS_KINDS) {
            if (read[i].missed != MISS_UNLOADED || !is_doubted)
                roster_note_miss(roster, member, held, read[i].missed, meaning->site, t_ns);
            continue;
        }
        roster_note_value(member, held, assignment, t_ns);
        if (!roster->started)
            continue;
        if (!has_event)
            output_event(roster->output, member->process, &record->header.stamp)->site = meaning->site;
        has_event = true;
        output_assign(roster->output, assignment);
    }
}

static void take_tally(struct roster *roster, const struct member *member, const struct tally_record *record)
{
    const char *name = catalog_process_name(roster->catalog, member->process);
    struct doubt doubt;

    if (record->header.kind == RECORD_LOST) {
        struct event *event = output_event(roster->output, member->process, &record->header.stamp);

        event->flags |= EVENT_LOST;
        event->lost = record->count;
        doubt = doubt_make(DOUBT_LOST, member->process, event->t_ns,
                           record->last_ns > event->t_ns ? record->last_ns : event->t_ns,
                           "events of %s did not fit the ring; a larger --ring-size would help", name);
    } else {
        doubt = doubt_make(DOUBT_BLIND, ID_NONE, record->header.stamp.t_ns, TIME_MAX,
                           "%" PRIu64 " children of %s were not followed: at most %d targets can be alive",
                           record->count, name, TARGETS_MAX);
    }
    output_doubt(roster->output, &doubt);
}

static void end_member(struct roster *roster, struct member *member, const struct record_stamp *stamp,
                       enum event_flag how)
{
    if (member->process == ID_NONE)
        return;
    roster_audit_ending(roster, member, stamp->t_ns);
    roster_report_misses(roster, member, stamp->t_ns, true);
    output_event(roster->output, member->process, stamp)->flags |= how;
}

static void free_member(struct roster *roster, struct member *member)
{
    roster->members[target_slot(member->target)] = NULL;
    roster->member_count--;
    roster_leave(roster, member, member->placement);
    ARRAY_FOR_EACH (held, member->values)
        held_free(held);
    ARRAY_FREE(member->values);
    free(member);
}

static void warn_of_offspring(struct roster *roster, const struct member *member)
{
    if (!is_launched(roster->options, member->pid) ||
        !__atomic_load_n(&roster->kernel->offspring->left, __ATOMIC_ACQUIRE))
        return;

    char *text = xasprintf("%s exited and left a child behind, as a daemon does; -f would have followed it",
                           member->family);

    catalog_add_notice(roster->catalog, NOTICE_CHILD_LEFT, text);
    free(text);
}

static void take_exit(struct roster *roster, struct member *member, const struct record_header *record)
{
    const struct placement *placement = member->placement;

    if (placement && placement->targets.count == 1 && placement_has(placement, SET_WATCH))
        roster_count_skips(roster, record->stamp.t_ns, true, false);
    warn_of_offspring(roster, member);
    end_member(roster, member, &record->stamp, EVENT_EXIT);
    for (size_t i = 0; i < roster->options->module_count && member->process != ID_NONE; i++) {
        struct module *module = roster->options->modules[i];

        if (module->remove_process)
            module->remove_process(module, member->target);
    }
    kernel_release(roster->kernel, member->target);
    free_member(roster, member);
}

static void pass_to_modules(struct roster *roster, const struct member *member,
                            const struct record_header *record)
{
    for (size_t i = 0; i < roster->options->module_count; i++) {
        struct module *module = roster->options->modules[i];

        if (module->translate)
            module->translate(module, record, member ? member->process : ID_NONE, roster->output);
    }
}

void roster_take(struct roster *roster, const struct record_header *record)
{
    struct member *member = roster_find(roster, record->target);

    if ((record->kind != RECORD_VALUES && record->kind != RECORD_MAPPING) ||
        record->stamp.t_ns >= roster->start_ns)
        roster_start(roster, record->stamp.t_ns);
    if (record->kind == RECORD_MAPPING)
        roster_mapping(roster, (const struct mapping_record *)record);
    else if (record->kind >= RECORD_MODULE_FIRST)
        pass_to_modules(roster, member, record);
    else if (record->kind == RECORD_FORK)
        roster_fork(roster, record);
    else if (member && record->kind == RECORD_EXIT)
        take_exit(roster, member, record);
    else if (!member || member->process == ID_NONE)
        return;
    else if (record->kind == RECORD_VALUES)
        take_values(roster, member, (const struct values_record *)record);
    else if (record->kind == RECORD_EXEC)
        roster_exec(roster, member, record);
    else if (record->kind == RECORD_LEADER_EXIT)
        roster_leader_exit(roster, member, record);
    else
        take_tally(roster, member, (const struct tally_record *)record);
}

void roster_flush(struct roster *roster, int64_t watermark_ns, bool last)
{
    size_t kept = 0;

    if (last || watermark_ns > roster->start_ns)
        roster_start(roster, watermark_ns);
    if (roster->started) {
        roster_audit(roster, watermark_ns, last);
        roster_count_skips(roster, watermark_ns, last, last);
    }
    ARRAY_FOR_EACH (target, roster->failing) {
        struct member *member = roster_find(roster, *target);

        if (member && (member->is_failing = !roster_report_misses(roster, member, watermark_ns, last)))
            roster->failing.items[kept++] = *target;
    }
    roster->failing.count = kept;
    for (size_t slot = 0; last && slot < TARGETS_MAX; slot++)
        if (roster->members[slot])
            end_member(roster, roster->members[slot], &(struct record_stamp){.t_ns = watermark_ns},
                       EVENT_END);
}

void roster_free(struct roster *roster)
{
    for (size_t slot = 0; slot < TARGETS_MAX; slot++)
        if (roster->members[slot])
            free_member(roster, roster->members[slot]);
    ARRAY_FOR_EACH (root, roster->roots) {
        draft_free(&roster->placements.sets, &root->draft);
        ARRAY_FREE(root->awaited);
        if (root->pidfd >= 0)
            close(root->pidfd);
    }
    placements_free(&roster->placements);
    ARRAY_FREE(roster->roots);
    ARRAY_FREE(roster->failing);
    map_free(&roster->concerns);
    names_free(&roster->given_names);
    names_free(&roster->families);
}
