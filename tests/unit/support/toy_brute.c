#include "toy.h"

#include "unit.h"

#include "base/nanos.h"
#include "predicate/bounds.h"

#include <sys/param.h>

struct snapshot {
    const struct toy *toy;
    struct binding *binding;
    bool shared_span;
    bool absent[TOY_PROCESSES_MAX];
    size_t k[TOY_PROCESSES_MAX];
    int64_t values[TOY_PROCESSES_MAX][2];
    uint64_t set_by[TOY_PROCESSES_MAX][2];
    int64_t first_ns, last_ns;
};

/* A finding as the definition has it. */
struct expected {
    int64_t from_ns, to_ns, skew_ns, best_ns;
};

struct expectations {
    ARRAY(struct expected) list;
};

static struct snapshot snapshot_new(const struct toy *toy, const struct predicate *predicate,
                                    bool shared_span)
{
    struct snapshot snapshot = {.toy = toy, .shared_span = shared_span};
    struct error error;

    assert_ok(binding_from_catalog(predicate, &toy->catalog, &snapshot.binding, &error), &error);
    return snapshot;
}

/* The last landmark in the snapshot decides; without one, the first outside it. */
static bool is_absent(const struct toy *toy, size_t p, size_t k)
{
    for (size_t i = k; i--;)
        if (toy->of[p].items[i]->event.flags & (EVENT_START | EVENT_END))
            return toy->of[p].items[i]->event.flags & EVENT_END;
    ARRAY_FOR_EACH (at, toy->of[p])
        if ((*at)->event.flags & (EVENT_START | EVENT_END | EVENT_EXIT))
            return (*at)->event.flags & EVENT_START;
    return false;
}

static bool replay(struct snapshot *snapshot, size_t p)
{
    const struct toy *toy = snapshot->toy;

    snapshot->absent[p] = is_absent(toy, p, snapshot->k[p]);
    for (size_t variable = 0; variable < 2; variable++)
        snapshot->values[p][variable] = (int64_t)(snapshot->set_by[p][variable] = 0);
    for (size_t i = 0; i < toy->of[p].count; i++) {
        const struct toy_event *at = toy->of[p].items[i];
        const struct origin *origin = &at->step.origin;

        if (snapshot->shared_span && at->event.flags & (i < snapshot->k[p] ? EVENT_END : EVENT_START))
            return false;
        if (i >= snapshot->k[p]) {
            snapshot->last_ns = MIN(snapshot->last_ns, at->step.stamp.l - !at->step.stamp.c);
            continue;
        }
        if (origin->process != ID_NONE && snapshot->k[origin->process] < origin->index)
            return false;
        snapshot->first_ns = MAX(snapshot->first_ns, at->step.stamp.l);
        for (size_t a = 0; a < at->event.assignment_count; a++) {
            snapshot->values[p][at->assignments[a].variable] = at->assignments[a].value;
            snapshot->set_by[p][at->assignments[a].variable] = i + 1;
        }
        for (size_t variable = 0; variable < 2 && at->event.flags & EVENT_EXIT; variable++) {
            snapshot->values[p][variable] = 0;
            snapshot->set_by[p][variable] = i + 1;
        }
    }
    return true;
}

static bool holds(const struct snapshot *snapshot)
{
    const struct predicate *predicate = snapshot->binding->predicate;
    int64_t cells[TOY_PROCESSES_MAX][2];
    const int64_t *rows[TOY_PROCESSES_MAX];
    struct choices choices[TOY_PROCESSES_MAX];
    bool any_absent = false;

    for (size_t p = 0; p < snapshot->toy->process_count; p++) {
        rows[p] = cells[p];
        choices[p] = (struct choices){cells[p], !snapshot->absent[p]};
        any_absent |= snapshot->absent[p];
        for (size_t slot = 0; slot < predicate_slot_count(predicate); slot++)
            cells[p][slot] = snapshot->values[p][predicate_slot_variable(predicate, slot)[0] == 'w'];
    }
    if (any_absent)
        return bounds_decide(snapshot->binding, choices) == ALWAYS_TRUE;
    return evaluate_compare_big(predicate->root, &(struct valuation){snapshot->binding, .rows = rows}, 0);
}

static bool is_violation(struct snapshot *snapshot)
{
    snapshot->first_ns = TIME_MIN;
    snapshot->last_ns = TIME_MAX;
    for (size_t p = 0; p < snapshot->toy->process_count; p++)
        if (!replay(snapshot, p))
            return false;
    return holds(snapshot);
}

static void note(struct truth *truth, struct interval_ns violation)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (old, truth->violations)
        if (old->from_ns <= violation.from_ns && old->to_ns >= violation.to_ns)
            return;
    ARRAY_FOR_EACH (old, truth->violations)
        if (old->from_ns < violation.from_ns || old->to_ns > violation.to_ns)
            truth->violations.items[kept++] = *old;
    truth->violations.count = kept;
    ARRAY_PUSH(truth->violations, violation);
}

static int by_start(const void *a, const void *b)
{
    int64_t x = ((const struct interval_ns *)a)->from_ns, y = ((const struct interval_ns *)b)->from_ns;

    return (x > y) - (x < y);
}

struct truth brute_force(const struct toy *toy, const struct predicate *predicate, bool shared_span)
{
    struct snapshot snapshot = snapshot_new(toy, predicate, shared_span);
    struct truth truth = {0};

    ARRAY_RESERVE(truth.violations, 1);
    for (size_t p = 0; p < toy->process_count;) {
        if (is_violation(&snapshot))
            note(&truth, (struct interval_ns){snapshot.first_ns, snapshot.last_ns});
        for (p = 0; p < toy->process_count && snapshot.k[p]++ == toy->of[p].count; p++)
            snapshot.k[p] = 0;
    }
    qsort(truth.violations.items, truth.violations.count, sizeof(struct interval_ns), by_start);
    binding_release(snapshot.binding);
    return truth;
}

static struct expectations expect(const struct truth *truth, const struct detector_options *options)
{
    int64_t epsilon_ns = options->goal == GOAL_MARGIN ? TIME_MAX : options->epsilon_ns;
    struct expectations expected = {0};

    ARRAY_FOR_EACH (violation, truth->violations) {
        int64_t first_ns = violation->from_ns, skew_ns = MAX(time_sub(first_ns, violation->to_ns), 0);

        if (skew_ns > epsilon_ns)
            continue;
        if (!expected.list.count || time_sub(first_ns, ARRAY_LAST(expected.list).to_ns) > MAX(epsilon_ns, 1))
            ARRAY_PUSH(expected.list, (struct expected){first_ns, first_ns, skew_ns, first_ns});

        struct expected *finding = &ARRAY_LAST(expected.list);

        finding->to_ns = MAX(first_ns, violation->to_ns);
        if (skew_ns < finding->skew_ns) {
            finding->skew_ns = skew_ns;
            finding->best_ns = first_ns;
        }
    }
    return expected;
}

/* The predicate must survive any change to the processes that do not matter. */
static bool rests_on_who_matters(struct snapshot *snapshot, const struct finding *finding)
{
    static const int64_t OTHERS[] = {0, 1, -1, 2, INT64_MAX, INT64_MIN};
    struct rng rng = {0};

    for (int trial = 0; trial < 8; trial++) {
        for (size_t p = 0; p < finding->state_count; p++)
            for (size_t variable = 0; variable < 2 && !finding->states[p].matters; variable++)
                snapshot->values[p][variable] = OTHERS[rng_below(&rng, COUNT_OF(OTHERS))];
        if (!holds(snapshot))
            return false;
    }
    return true;
}

static const char *judge_witness(struct snapshot *snapshot, const struct finding *finding,
                                 const struct expected *expected)
{
    for (size_t p = 0; p < finding->state_count; p++)
        snapshot->k[p] = finding->states[p].events;
    if (!is_violation(snapshot))
        return "the snapshot is no violation";
    if (MAX(time_sub(snapshot->first_ns, snapshot->last_ns), 0) != finding->skew_ns)
        return "the snapshot does not have the finding's skew";
    if (snapshot->first_ns != expected->best_ns)
        return "the snapshot is not the earliest of the best";
    for (size_t p = 0; p < finding->state_count; p++) {
        if (finding->states[p].absent != snapshot->absent[p] ||
            (snapshot->absent[p] && finding->states[p].matters))
            return "a process's absence is wrong";
        for (size_t i = 0; i < finding->states[p].value_count; i++) {
            const struct witness_value *shown = &finding->states[p].values[i];
            uint64_t index = snapshot->set_by[p][shown->variable];

            if (shown->value != snapshot->values[p][shown->variable] || shown->set_index != index ||
                shown->since_ns != (index ? snapshot->toy->of[p].items[index - 1]->step.stamp.l : TIME_MIN))
                return "a value or its origin is wrong";
        }
    }
    return rests_on_who_matters(snapshot, finding) ? NULL : "a process matters that is not marked so";
}

const char *brute_judge(const struct toy *toy, const struct predicate *predicate, const struct truth *truth,
                        const struct detector_options *options, const struct findings *findings)
{
    struct expectations expected = expect(truth, options);
    struct snapshot snapshot = snapshot_new(toy, predicate, options->shared_span);
    const char *fault = findings->doubts ? "there is a doubt" : NULL;

    if (findings->list.count != expected.list.count)
        fault = findings->list.count < expected.list.count ? "too few findings" : "too many findings";
    for (size_t i = 0; i < expected.list.count && !fault; i++) {
        const struct finding *finding = findings->list.items[i];
        const struct expected *wanted = &expected.list.items[i];

        if (finding->skew_ns != wanted->skew_ns)
            fault = "the skew is wrong";
        else if (options->goal == GOAL_FINDINGS &&
                 (finding->from_ns != wanted->from_ns || finding->to_ns != wanted->to_ns))
            fault = "the span is wrong";
        else
            fault = judge_witness(&snapshot, finding, wanted);
    }
    binding_release(snapshot.binding);
    ARRAY_FREE(expected.list);
    return fault;
}
