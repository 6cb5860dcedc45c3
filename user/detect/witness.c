#include "detect/witness.h"

#include "predicate/evaluate.h"

#include <sys/param.h>

/* Lets go of as many of the processes in [from, to) as it can while the predicate stays certain. By halves,
 * so that a few who matter among many cost a few evaluations; later ones first, so that earlier ones are
 * kept. */
static void let_go(const struct binding *binding, const struct finding *finding, struct choices *choices,
                   size_t from, size_t to)
{
    for (size_t process = from; process < to; process++)
        choices[process].count = 0;
    if (bounds_decide(binding, choices) == ALWAYS_TRUE)
        return;
    for (size_t process = from; process < to; process++)
        choices[process].count = !finding->states[process].absent;
    if (to - from < 2)
        return;
    let_go(binding, finding, choices, from + (to - from) / 2, to);
    let_go(binding, finding, choices, from, from + (to - from) / 2);
}

static void mark_who_matters(struct finding *finding, const struct binding *binding,
                             const int64_t *const *rows)
{
    struct choices *choices = NEW_ARRAY(struct choices, binding->process_count);
    struct binding as_written = *binding;

    as_written.root = binding->predicate->root;
    for (size_t process = 0; process < binding->process_count; process++)
        choices[process] = (struct choices){rows[process], !finding->states[process].absent};
    let_go(&as_written, finding, choices, 0, binding->process_count);
    for (size_t process = 0; process < binding->process_count; process++)
        finding->states[process].matters = choices[process].count && finding->states[process].value_count;
    free(choices);
}

/* Returns the process's row. */
static const int64_t *fill_values(struct witness_state *state, const struct track *track, const bool *reads,
                                  const struct slots *slots, const struct catalog *catalog)
{
    const struct predicate *predicate = slots->predicate;
    size_t slot_count = predicate_slot_count(predicate),
           row = track_update_in(track, state->events) * predicate_row_size(predicate);

    state->values = NEW_ARRAY(struct witness_value, slot_count);
    state->absent = track->rows.items[row + predicate_absent_slot(predicate)];
    for (size_t slot = 0; slot < slot_count && !state->absent; slot++) {
        const struct provenance *set = &track->provenances.items[row + slot];
        uint32_t variable = catalog_find_variable(catalog, predicate_slot_variable(predicate, slot));
        const struct slot *about = &predicate->slots.items[slot];

        if (reads[slot] && variable != ID_NONE)
            state->values[state->value_count++] = (struct witness_value){
                .variable = variable,
                .value = set->string ? 0 : track->rows.items[row + slot],
                .set_index = set->index,
                .since_ns = set->l,
                .site = set->site,
                .key = about->key ? xstrdup(about->key) : NULL,
                .text = set->string ? xstrdup(strings_text(&slots->strings, set->string)) : NULL,
                .of_free_key = about->keying == KEY_FREE,
                .previous = about->is_previous,
            };
    }
    return track->rows.items + row;
}

static struct finding *describe(const struct timeline *timeline, const struct binding *binding,
                                const struct catalog *catalog, const struct run *run, const uint64_t *cut)
{
    size_t count = timeline->tracks.count;
    const int64_t **rows = NEW_ARRAY(const int64_t *, count);
    struct finding *finding = NEW(struct finding);
    struct extent extent = {TIME_MIN, TIME_MAX};

    *finding = (struct finding){.from_ns = run->from_ns,
                                .to_ns = run->to_ns,
                                .states = NEW_ARRAY(struct witness_state, count),
                                .state_count = count};
    for (size_t process = 0; process < count; process++) {
        const struct track *track = &timeline->tracks.items[process];
        struct witness_state *state = &finding->states[process];

        state->events = cut[process];
        state->first_ns = track_tick(track, cut[process])->l;
        state->last_ns = track_last(track, cut[process]);
        extent = (struct extent){MAX(extent.first_ns, state->first_ns), MIN(extent.last_ns, state->last_ns)};
        if (process < binding->process_count)
            rows[process] = fill_values(state, track, binding->reads + process * binding->slot_count,
                                        timeline->slots, catalog);
    }
    finding->skew_ns = extent_skew(extent);
    if (extent.first_ns <= run->best_to_ns &&
        evaluate_truth(binding->root, &(struct valuation){binding, .rows = rows})) {
        mark_who_matters(finding, binding, rows);
        if (timeline->key)
            finding_set_key(finding, timeline->key);
    } else {
        finding_free(finding);
        finding = NULL;
    }
    free(rows);
    return finding;
}

struct finding *witness_build(const struct timeline *timeline, const struct binding *binding,
                              const struct catalog *catalog, const struct run *run, const uint64_t *events)
{
    uint64_t *cut = NEW_ARRAY(uint64_t, timeline->tracks.count);
    struct finding *finding = NULL;

    for (size_t process = 0; process < binding->process_count; process++)
        cut[process] = events[process];
    if (timeline_least_cut(timeline, run->best_from_ns, cut))
        finding = describe(timeline, binding, catalog, run, cut);
    free(cut);
    return finding;
}
