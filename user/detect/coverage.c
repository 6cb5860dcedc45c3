#include "detect/coverage.h"

#include "base/nanos.h"
#include "predicate/syntax.h"

#include <sys/param.h>

enum {
    EXITS_NAMED = 5,
};

static void begin_absence(struct coverage *coverage, uint32_t process, struct stamp stamp)
{
    ARRAY_PUSH(coverage->absences, (struct absence){process, stamp.l, TIME_MAX, stamp.c != 0});
    coverage->processes.items[process].absence = coverage->absences.count;
}

static void follow_catalog(struct coverage *coverage, const struct catalog *catalog)
{
    for (uint32_t p = (uint32_t)coverage->processes.count; p < catalog->processes.count; p++) {
        const struct process *process = &catalog->processes.items[p];

        ARRAY_PUSH(coverage->processes,
                   (struct presence){.wakes = process->outset.absent && process->recorder != ID_NONE});
        if (process->outset.absent)
            begin_absence(coverage, p, (struct stamp){TIME_MIN, 0});
    }
    ARRAY_EXTEND_TO(coverage->first_probes, catalog->sites.count);
    for (size_t probe = coverage->hits.count; probe < catalog->probes.count; probe++) {
        uint32_t *first = &coverage->first_probes.items[catalog->probes.items[probe].site];

        ARRAY_PUSH(coverage->hits, 0);
        ARRAY_PUSH(coverage->next_probes, *first);
        *first = (uint32_t)probe + 1;
    }
}

/* A child that is born and dies during the run is no target. */
static bool is_target(const struct process *process)
{
    return process->recorder == ID_NONE || process->outset.absent;
}

static void note_landmarks(struct coverage *coverage, const struct catalog *catalog, const struct step *step)
{
    uint32_t process = step->event->process;
    struct presence *presence = &coverage->processes.items[process];
    uint16_t flags = step->event->flags | (presence->wakes ? EVENT_START : 0);

    presence->wakes = false;
    coverage->started_after_end |= flags & EVENT_START && (presence->ended || flags & EVENT_END);
    if (flags & EVENT_START && coverage->shared_span && (presence->ended || !presence->absence)) {
        ARRAY_PUSH(coverage->absences, (struct absence){process, TIME_MIN, step->stamp.l, false});
    } else if (flags & EVENT_START && presence->absence) {
        coverage->absences.items[presence->absence - 1].to_ns = step->stamp.l;
        presence->absence = 0;
    }
    presence->ended |= (flags & EVENT_END) != 0;
    if (flags & EVENT_END && !presence->absence)
        begin_absence(coverage, process,
                      flags & EVENT_START ? (struct stamp){step->stamp.l, 0} : step->stamp);
    if (flags & EVENT_EXIT && !presence->exited && is_target(&catalog->processes.items[process])) {
        presence->exited = true;
        ARRAY_PUSH(coverage->exited, process);
    }
}

static void note_hits(struct coverage *coverage, const struct catalog *catalog, const struct event *event)
{
    for (uint32_t probe = coverage->first_probes.items[event->site]; probe--;
         probe = coverage->next_probes.items[probe])
        for (size_t i = 0; i < event->assignment_count; i++)
            coverage->hits.items[probe] +=
                event->assignments[i].variable == catalog->probes.items[probe].variable;
}

void coverage_push(struct coverage *coverage, const struct catalog *catalog, const struct step_batch *batch)
{
    follow_catalog(coverage, catalog);
    if (batch->step_count && !coverage->any_event) {
        coverage->first_ns = coverage->last_ns = batch->steps->stamp.l;
        coverage->any_event = true;
    }
    for (const struct step *step = batch->steps; step != batch->steps + batch->step_count; step++) {
        const struct event *event = step->event;

        coverage->first_ns = MIN(coverage->first_ns, step->stamp.l);
        coverage->last_ns = MAX(coverage->last_ns, step->stamp.l);
        if (event->flags & (EVENT_START | EVENT_END | EVENT_EXIT) || step->index == 1)
            note_landmarks(coverage, catalog, step);
        if (event->assignment_count && event->site != ID_NONE)
            note_hits(coverage, catalog, event);
    }
}

static int by_beginning(const void *left, const void *right)
{
    const struct absence *a = left, *b = right;

    return a->from_ns != b->from_ns ? (a->from_ns > b->from_ns) - (a->from_ns < b->from_ns)
                                    : a->tied - b->tied;
}

static void share(struct coverage_report *report, int64_t from_ns, int64_t to_ns)
{
    if (!report->any_shared)
        report->shared_from_ns = from_ns;
    report->any_shared = true;
    report->shared_to_ns = to_ns;
    report->shared_ns = time_add(report->shared_ns, time_sub(to_ns, from_ns));
}

static void find_shared_time(const struct coverage *coverage, struct coverage_report *report)
{
    size_t count = coverage->absences.count;
    struct absence *sorted = NEW_ARRAY(struct absence, count);
    int64_t from_ns = TIME_MIN;
    bool someone_stays_away = false;

    for (size_t i = 0; i < count; i++)
        sorted[i] = coverage->absences.items[i];
    qsort(sorted, count, sizeof(*sorted), by_beginning);
    for (size_t i = 0; i < count && !someone_stays_away; i++) {
        if (from_ns < sorted[i].from_ns || (from_ns == sorted[i].from_ns && sorted[i].tied))
            share(report, MAX(from_ns, coverage->first_ns), sorted[i].from_ns);
        from_ns = MAX(from_ns, sorted[i].to_ns);
        someone_stays_away = sorted[i].to_ns == TIME_MAX;
    }
    if (!someone_stays_away)
        share(report, MAX(from_ns, coverage->first_ns), coverage->last_ns);
    free(sorted);
}

static void add_up_hits(struct coverage *coverage, const struct catalog *catalog)
{
    struct names specs = {0};

    coverage->specs.count = 0;
    for (size_t probe = 0; probe < catalog->probes.count; probe++) {
        const struct site_probe *about = &catalog->probes.items[probe];
        uint32_t spec = names_add(&specs, about->spec, strlen(about->spec));

        if (spec == coverage->specs.count)
            ARRAY_PUSH(coverage->specs, (struct spec_hits){about->spec, about->variable, 0});
        coverage->specs.items[spec].hits += coverage->hits.items[probe];
    }
    names_free(&specs);
}

const struct coverage_report *coverage_report(struct coverage *coverage, const struct catalog *catalog)
{
    struct coverage_report *report = &coverage->report;

    follow_catalog(coverage, catalog);
    add_up_hits(coverage, catalog);
    *report = (struct coverage_report){
        .whole_ns = time_sub(coverage->last_ns, coverage->first_ns),
        .specs = coverage->specs.items,
        .spec_count = coverage->specs.count,
        .exited = coverage->exited.items,
        .exited_count = coverage->exited.count,
    };
    if (coverage->any_event)
        find_shared_time(coverage, report);
    return report;
}

static bool doubt_whole_run(struct doubt *doubt, uint32_t process, const char *name, const char *text)
{
    *doubt = doubt_make(DOUBT_NO_COMMON_SPAN, process, TIME_MIN, TIME_MAX, "%s%s", name, text);
    return true;
}

bool coverage_doubt_span(struct coverage *coverage, const struct catalog *catalog, int64_t tolerance_ns,
                         struct doubt *doubt)
{
    const struct absence *ends_first = NULL, *starts_last = NULL;

    if (!coverage->any_event)
        return doubt_whole_run(doubt, ID_NONE, "", "there were no events to check");
    if (coverage_report(coverage, catalog)->any_shared)
        return false;
    ARRAY_FOR_EACH (absence, coverage->absences) {
        if (absence->from_ns == TIME_MIN && absence->to_ns == TIME_MAX)
            return doubt_whole_run(doubt, absence->process, catalog_process_name(catalog, absence->process),
                                   " has no events, so the processes have no common span");
        if (absence->from_ns > TIME_MIN && (!ends_first || by_beginning(absence, ends_first) < 0))
            ends_first = absence;
        if (absence->to_ns < TIME_MAX && (!starts_last || absence->to_ns > starts_last->to_ns))
            starts_last = absence;
    }
    if (!ends_first || !starts_last)
        return doubt_whole_run(doubt, ID_NONE, "", "the recordings have no common span");

    int64_t last_ns = ends_first->from_ns - !ends_first->tied, gap_ns = time_sub(starts_last->to_ns, last_ns);

    if (coverage->shared_span && gap_ns <= tolerance_ns && !coverage->started_after_end)
        return false;
    *doubt = doubt_make(DOUBT_NO_COMMON_SPAN, ID_NONE, last_ns, MAX(last_ns, starts_last->to_ns),
                        "the recordings have no common span: that of %s ends %s before that of %s starts",
                        catalog_process_name(catalog, ends_first->process), duration_text(gap_ns).text,
                        catalog_process_name(catalog, starts_last->process));
    return true;
}

static bool is_read(const char *variable, const struct property_summary *properties, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (names_find(&properties[i].property->predicate->variables, variable, strlen(variable)) !=
            NAME_NONE)
            return true;
    return false;
}

void coverage_warn(struct coverage *coverage, const struct catalog *catalog,
                   const struct property_summary *properties, size_t property_count,
                   struct warnings *warnings)
{
    size_t exits = 0;

    coverage_report(coverage, catalog);
    ARRAY_FOR_EACH (spec, coverage->specs)
        if (!spec->hits &&
            is_read(catalog_variable_name(catalog, spec->variable), properties, property_count))
            ARRAY_PUSH(warnings->texts, xasprintf("the probe %s was never hit", spec->spec));
    ARRAY_FOR_EACH (process, coverage->exited)
        if (!catalog->processes.items[*process].launched && exits++ < EXITS_NAMED)
            ARRAY_PUSH(warnings->texts, xasprintf("%s exited during the run, and its values were then 0",
                                                  catalog_process_name(catalog, *process)));
    if (exits > EXITS_NAMED)
        ARRAY_PUSH(warnings->texts, xasprintf("%zu more exited during the run", exits - EXITS_NAMED));
}

void coverage_free(struct coverage *coverage)
{
    ARRAY_FREE(coverage->processes);
    ARRAY_FREE(coverage->absences);
    ARRAY_FREE(coverage->first_probes);
    ARRAY_FREE(coverage->next_probes);
    ARRAY_FREE(coverage->hits);
    ARRAY_FREE(coverage->exited);
    ARRAY_FREE(coverage->specs);
}
