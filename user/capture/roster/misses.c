/* What the probes are known to have missed, as doubts. */
#include "base/nanos.h"
#include "capture/roster/roster.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/param.h>

void roster_doubt(struct roster *roster, const struct member *member, int64_t from_ns, int64_t to_ns,
                  const char *format, ...)
{
    from_ns = MAX(from_ns, roster->switched_on_ns);

    struct doubt doubt = doubt_make(DOUBT_BLIND, member->process, from_ns, MAX(from_ns, to_ns), "%s ",
                                    catalog_process_name(roster->catalog, member->process));
    size_t length = strlen(doubt.text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(doubt.text + length, sizeof(doubt.text) - length, format, arguments);
    va_end(arguments);
    output_doubt(roster->output, &doubt);
}

void roster_doubt_all(struct roster *roster, struct placement *placement, int64_t from_ns, int64_t to_ns,
                      const char *format, ...)
{
    char text[sizeof((struct doubt){0}.text)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    FOR_EACH_MEMBER_OF (member, roster, placement)
        roster_doubt(roster, member, from_ns, to_ns, "%s", text);
    placement->doubted_ns = MAX(placement->doubted_ns, to_ns);
}

void roster_note_miss(struct roster *roster, struct member *member, struct held_value *held, enum miss kind,
                      uint32_t site, int64_t t_ns)
{
    struct misses *misses = &member->misses[kind];

    if (!misses->count)
        *misses = (struct misses){.from_ns = t_ns, .variable = held ? held->variable : ID_NONE, .site = site};
    if (!member->is_failing)
        ARRAY_PUSH(roster->failing, member->target);
    member->is_failing = true;
    misses->count++;
    misses->to_ns = t_ns;
    if (held)
        held->missed |= 1U << kind;
    roster->facts->failed_reads += kind == MISS_UNREADABLE;
}

void roster_note_value(struct member *member, struct held_value *held, const struct assignment *assignment,
                       int64_t t_ns)
{
    for (int kind = 0; held->missed && kind < MISS_KINDS; kind++)
        if (held->missed & (1U << kind) && t_ns > member->misses[kind].to_ns)
            member->misses[kind].to_ns = t_ns;
    held_set(held, assignment, VALUE_SEEN);
    if (!held->is_keyed)
        held->missed = 0;
}

/* NULL for a read that failed. */
static const char *cause_of(enum miss kind)
{
    switch (kind) {
    case MISS_ENTRY_UNSEEN:
        return "the call was in flight at the attach or a fork, or was pushed out of a full table of open "
               "calls";
    case MISS_UNLOADED:
        return "the library with the global had been unloaded, or loaded again elsewhere";
    case MISS_TOO_DEEP:
        return "the kernel keeps a thread's uretprobes only 64 calls deep";
    case MISS_TOO_LONG:
        return "a string was longer than 256 bytes; str(p, n) reads a part of one";
    default:
        return NULL;
    }
}

static struct doubt describe(const struct catalog *catalog, const struct member *member, enum miss kind)
{
    const struct misses *misses = &member->misses[kind];
    const char *name = catalog_process_name(catalog, member->process);
    const char *variable =
        misses->variable == ID_NONE ? "a return" : catalog_variable_name(catalog, misses->variable);
    const char *where = catalog->sites.items[misses->site].where;
    const char *cause = cause_of(kind);

    if (cause)
        return doubt_make(DOUBT_BLIND, member->process, misses->from_ns, misses->to_ns,
                          "%s missed %" PRIu64 " %s, first for %s at %s: %s", name, misses->count,
                          misses->count == 1 ? "value" : "values", variable, where, cause);
    return doubt_make(DOUBT_READ_FAILED, member->process, misses->from_ns, misses->to_ns,
                      "%" PRIu64 " %s of %s's memory failed, first for %s at %s", misses->count,
                      misses->count == 1 ? "read" : "reads", name, variable, where);
}

/* The beginning is announced at once, and the whole span when it is known, so a process costs at most one
 * doubt of a kind a batch. */
static bool report_kind(struct roster *roster, struct member *member, enum miss kind, int64_t now_ns,
                        bool ending)
{
    struct misses *misses = &member->misses[kind];
    bool unknown = false;

    if (!misses->count)
        return true;
    ARRAY_FOR_EACH (held, member->values)
        unknown |= held->missed & (1U << kind);
    if (unknown && now_ns > misses->to_ns)
        misses->to_ns = now_ns;

    bool closes = !unknown || ending;

    if (closes || !misses->announced) {
        struct doubt doubt = describe(roster->catalog, member, kind);

        output_doubt(roster->output, &doubt);
    }
    misses->announced = true;
    if (closes)
        misses->count = 0;
    return closes;
}

bool roster_report_misses(struct roster *roster, struct member *member, int64_t now_ns, bool ending)
{
    bool closed = true;

    for (int kind = 0; kind < MISS_KINDS; kind++)
        closed &= report_kind(roster, member, kind, now_ns, ending);
    return closed;
}

/* The count is of all watchpoints together, so the loss has a process only if there has been just one. */
static void lose_writes(struct roster *roster, uint64_t count, int64_t from_ns, int64_t t_ns)
{
    struct doubt doubt =
        doubt_make(DOUBT_BLIND, ID_NONE, from_ns, drain_now(roster->drain),
                   "the kernel skipped the probe for %" PRIu64 " watched %s, as it does while a "
                   "preempted task is in the middle of using a BPF map",
                   count, count == 1 ? "write" : "writes");

    for (size_t i = 0; i < roster->placements.all.count && roster->given_names.texts.count == 1; i++) {
        FOR_EACH_MEMBER_OF (member, roster, roster->placements.all.items[i]) {
            struct event *event =
                output_event(roster->output, member->process, &(struct record_stamp){.t_ns = t_ns});

            event->flags |= EVENT_LOST;
            event->lost = count;
            doubt.cause = DOUBT_LOST;
            doubt.process = member->process;
        }
    }
    output_doubt(roster->output, &doubt);
}

void roster_count_skips(struct roster *roster, int64_t t_ns, bool urgent, bool last)
{
    const struct kernel *kernel = roster->kernel;

    if (!urgent && t_ns < roster->skips_due_ns)
        return;

    int64_t now_ns = drain_now(roster->drain), from_ns;
    struct doubt doubt;
    struct skip_counts counts = {
        .runs = kernel_skipped_runs(kernel),
        .untracked = __atomic_load_n(&kernel->settings->untracked, __ATOMIC_RELAXED),
    };

    counts.watch_runs_before = __atomic_load_n(kernel->watch_runs, __ATOMIC_SEQ_CST);
    counts.watched_writes = probe_sets_watched_writes(&roster->placements.sets, last);
    counts.watch_runs_after = __atomic_load_n(kernel->watch_runs, __ATOMIC_SEQ_CST);
    roster->skips_due_ns = t_ns + SECOND;

    uint64_t writes = skips_take_writes(&roster->skips, &counts, now_ns, &from_ns);

    if (writes)
        lose_writes(roster, writes, from_ns, t_ns);
    if (skips_take_runs(&roster->skips, &counts, now_ns, last, roster->catalog, &doubt))
        output_doubt(roster->output, &doubt);
}
