/* Reads each process's probes back about once a second, and at its end. */
#include "base/nanos.h"
#include "capture/roster/roster.h"

#include <signal.h>
#include <sys/param.h>

enum {
    /* So that thousands of children do not hold up a batch. */
    AUDITS_AT_ONCE_MAX = 16,
};

/* The map and the memory are not read at one instant, so only what is seen twice is believed. */
static enum presence look_twice(const struct roster *roster, const struct placement *placement,
                                const struct memory_view *view, struct held_set *held, struct error *why)
{
    enum presence presence = read_back(held->set, roster->catalog, view, true, &held->whereabouts, why);
    struct memory_view again;

    if (presence != PRESENCE_BROKEN && presence != PRESENCE_UNLOADED)
        return presence;
    memory_view_open(placement->thread, &again);
    presence = read_back(held->set, roster->catalog, &again, true, &held->whereabouts, why);
    memory_view_close(&again);
    return presence;
}

/* The probes of a library that has been unloaded are taken away: the kernel would plant them again at the old
 * offsets even if the file had been rewritten meanwhile. */
static void check_sets(struct roster *roster, struct placement *placement, const struct memory_view *view,
                       int64_t now_ns)
{
    bool moved = false;

    for (size_t i = placement->sets.count; i--;) {
        struct held_set *held = &placement->sets.items[i];
        uint64_t base = held->whereabouts.text_base;
        struct error why;
        enum presence presence = look_twice(roster, placement, view, held, &why);

        moved |= held->whereabouts.text_base != base;
        if (presence == PRESENCE_WHOLE) {
            held->seen_ns = now_ns;
        } else if (presence == PRESENCE_UNLOADED) {
            placement_drop(&roster->placements, placement, held);
        } else if (presence == PRESENCE_BROKEN && !held->broken && roster_is_running(roster, placement)) {
            held->broken = true;
            roster_doubt_all(roster, placement, held->seen_ns, TIME_MAX, "has lost its probe at %s",
                             why.text);
        }
    }
    if (moved)
        placement_publish(&roster->placements, placement);
}

/* The mapping records tell sooner, and when. This finds what they have left out: `complete_ns` is the time up
 * to which they have all been taken. */
static void survey_libraries(struct roster *roster, struct placement *placement,
                             const struct memory_view *view, int64_t now_ns, int64_t complete_ns)
{
    int64_t surveyed_ns = placement->surveyed_ns;
    bool overdue = placement->unaccounted_ns < complete_ns || !drain_sees_libraries(roster->drain);
    bool settled = true;

    ARRAY_FOR_EACH (mapping, view->mappings.all) {
        struct library library = {mapping->path, mapping->inode, mapping_base(mapping), surveyed_ns + 1};

        if (!mapping_is_of_code(mapping) ||
            map_get(&placement->accounted, library.inode, library.base) != MAP_ABSENT)
            continue;
        if (overdue && roster_is_running(roster, placement))
            roster_take_library(roster, placement, &library);
        else
            settled = false;
    }
    if (settled)
        placement->surveyed_ns = MAX(placement->surveyed_ns, now_ns);
    else
        placement->audit_ns = now_ns;
    placement->unaccounted_ns = settled ? TIME_MAX : MIN(placement->unaccounted_ns, now_ns);
}

static void doubt_open_call(struct roster *roster, const struct member *member, const struct open_call *call,
                            int64_t to_ns)
{
    const struct placement *placement = member->placement;

    if (!roster->options->per_thread ||
        roster->catalog->processes.items[member->process].pid == (uint32_t)call->thread)
        roster_doubt(roster, member, placement->open_since_ns, to_ns,
                     "may miss %s: a call was in flight when the uretprobe was placed",
                     roster->catalog->sites.items[call->site].where);
}

/* As with a miss, the beginning is announced at once, and the whole span when it is known. */
static void check_open_calls(struct roster *roster, struct placement *placement,
                             const struct memory_view *view)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (call, placement->open_calls.all) {
        bool over = open_call_is_over(call, view);

        if (over || !placement->open_calls_announced)
            FOR_EACH_MEMBER_OF (member, roster, placement)
                doubt_open_call(roster, member, call, drain_now(roster->drain));
        if (!over)
            placement->open_calls.all.items[kept++] = *call;
    }
    placement->open_calls.all.count = kept;
    placement->open_calls_announced = true;
}

static void audit(struct roster *roster, struct placement *placement, int64_t watermark_ns)
{
    int64_t now_ns = drain_now(roster->drain);
    struct memory_view view;

    placement->audit_ns = watermark_ns + SECOND;
    placement_forget_retired(placement, watermark_ns);
    if (placement->is_leaving || !roster_find_thread(roster, placement))
        return;
    memory_view_open(placement->thread, &view);
    if (view.mappings.all.count) {
        check_sets(roster, placement, &view, now_ns);
        check_open_calls(roster, placement, &view);
        survey_libraries(roster, placement, &view, now_ns, watermark_ns);
    }
    memory_view_close(&view);
}

void roster_audit(struct roster *roster, int64_t watermark_ns, bool last)
{
    size_t done = 0;

    ARRAY_FOR_EACH (placement, roster->placements.all) {
        if (last || (watermark_ns >= (*placement)->audit_ns && done++ < AUDITS_AT_ONCE_MAX))
            audit(roster, *placement, watermark_ns);
    }
}

void roster_doubt_open_calls(struct roster *roster, const struct member *member, int64_t t_ns)
{
    for (size_t i = 0; member->placement && i < member->placement->open_calls.all.count; i++)
        doubt_open_call(roster, member, &member->placement->open_calls.all.items[i], t_ns);
}

static bool is_crash(int signal_number)
{
    return signal_number == SIGILL || signal_number == SIGSEGV || signal_number == SIGBUS ||
           signal_number == SIGABRT || signal_number == SIGSYS;
}

void roster_audit_ending(struct roster *roster, const struct member *member, int64_t t_ns)
{
    const struct placement *placement = member->placement;
    const struct target *target = kernel_target(roster->kernel, member->target);
    int64_t seen_ns = TIME_MAX;
    bool is_known = false;

    if (!placement)
        return;
    roster_doubt_open_calls(roster, member, t_ns);
    ARRAY_FOR_EACH (held, placement->sets) {
        if (held->set->kind != SET_WATCH)
            seen_ns = MIN(seen_ns, held->seen_ns);
        is_known |= held->broken;
    }

    if (!roster_exit_time(target) || seen_ns == TIME_MAX)
        return;
    seen_ns = MIN(seen_ns, t_ns);
    if (target->fatal_signal == SIGTRAP)
        roster_doubt(
            roster, member, seen_ns, TIME_MAX,
            "was killed by SIGTRAP, which may be hlctrace's doing: a program that copies its own code, "
            "as for huge pages, copies the breakpoints too");
    else if (is_crash(target->fatal_signal) && placement_has(placement, SET_URETPROBES))
        roster_doubt(roster, member, t_ns, TIME_MAX,
                     "was killed by SIG%s, which may be hlctrace's doing: it had a uretprobe",
                     sigabbrev_np(target->fatal_signal));
    if (target->fatal_signal != SIGTRAP && target->probes_gone && !is_known)
        roster_doubt(roster, member, seen_ns, t_ns,
                     "had lost a probe by its exit, as when a program drops, moves or rewrites its code");
}
