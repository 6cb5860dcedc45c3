#include "toy.h"

#include "unit.h"

#include "base/nanos.h"
#include "predicate/bounds.h"

#include <sys/param.h>

enum {
    SLOTS_MAX = 20, /* all that a phrase can read */
};

struct snapshot {
    const struct toy *toy;
    const struct truth *truth;
    struct binding *binding;
    bool shared_span;
    bool absent[TOY_PROCESSES_MAX];
    size_t k[TOY_PROCESSES_MAX];
    uint64_t scrambled[TOY_PROCESSES_MAX]; /* if not 0, the seed of values that replace the process's own */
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
                                    const struct truth *truth, bool shared_span)
{
    struct snapshot snapshot = {toy, truth, .shared_span = shared_span};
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
    }
    return true;
}

static struct toy_value read_scrambled(const struct snapshot *snapshot, size_t p, struct toy_place place)
{
    static const int64_t OTHERS[] = {0, 1, -1, 2, INT64_MAX, INT64_MIN};
    uint64_t key = place.key ? (unsigned char)*place.key : 0;
    struct rng rng = {snapshot->scrambled[p] << 16 | key << 8 | place.variable << 1 | place.previous};
    int64_t number = OTHERS[rng_below(&rng, COUNT_OF(OTHERS))];

    if (place.variable == TOY_ROLE || place.variable == TOY_MODE)
        return (struct toy_value){.text = TOY_STRINGS[rng_below(&rng, COUNT_OF(TOY_STRINGS))]};
    /* A phrase is evaluated in 64 bits. */
    return (struct toy_value){.number = snapshot->truth->phrase ? number % 10 : number};
}

static struct toy_value read_value(const struct snapshot *snapshot, size_t p, struct toy_place place)
{
    struct toy_value now = {0}, before = {0};

    if (snapshot->scrambled[p])
        return read_scrambled(snapshot, p, place);
    for (size_t i = 0; i < snapshot->k[p]; i++) {
        const struct toy_event *at = snapshot->toy->of[p].items[i];

        for (size_t a = 0; a < at->event.assignment_count; a++) {
            const struct assignment *set = &at->assignments[a];

            if (set->variable != place.variable || !assignment_texts_equal(set->key, place.key))
                continue;
            if (set->value != now.number || !assignment_texts_equal(set->text, now.text))
                before = now;
            now = (struct toy_value){set->value, set->text, i + 1};
        }
        if (at->event.flags & EVENT_EXIT)
            now = before = (struct toy_value){.set_by = i + 1};
    }
    return place.previous ? before : now;
}

static int64_t read_slot(const struct snapshot *snapshot, size_t p, size_t slot)
{
    const struct predicate *predicate = snapshot->binding->predicate;
    const struct slot *about = &predicate->slots.items[slot];
    struct toy_place place = {0, about->keying == KEY_FREE ? snapshot->truth->key : about->key,
                              about->is_previous};

    while (*TOY_VARIABLES[place.variable] != *predicate_slot_variable(predicate, slot))
        place.variable++;

    struct toy_value value = read_value(snapshot, p, place);

    if (value.text && (*value.text || predicate->uses.items[about->variable].compared))
        return string_code(value.text);
    return value.number;
}

static bool holds(const struct snapshot *snapshot)
{
    const struct predicate *predicate = snapshot->binding->predicate;
    size_t count = snapshot->toy->process_count;
    int64_t cells[TOY_PROCESSES_MAX][SLOTS_MAX];
    const int64_t *rows[TOY_PROCESSES_MAX];
    struct choices choices[TOY_PROCESSES_MAX];
    bool any_absent = memchr(snapshot->absent, true, count);

    if (snapshot->truth->phrase && !any_absent)
        return phrase_holds(snapshot->truth->phrase,
                            &(struct phrase_state){snapshot, read_value, count, snapshot->truth->key});
    for (size_t p = 0; p < count; p++) {
        rows[p] = cells[p];
        choices[p] = (struct choices){cells[p], !snapshot->absent[p]};
        for (size_t slot = 0; slot < predicate_slot_count(predicate); slot++)
            cells[p][slot] = read_slot(snapshot, p, slot);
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

struct truth brute_force_phrase(const struct toy *toy, const struct predicate *predicate,
                                const struct phrase *phrase, const char *key, bool shared_span)
{
    struct truth truth = {.phrase = phrase, .key = key};
    struct snapshot snapshot = snapshot_new(toy, predicate, &truth, shared_span);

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

struct truth brute_force(const struct toy *toy, const struct predicate *predicate, bool shared_span)
{
    return brute_force_phrase(toy, predicate, NULL, NULL, shared_span);
}

static struct interval_ns extent(const struct toy *toy)
{
    struct interval_ns stamps = {TIME_MAX, TIME_MIN};

    ARRAY_FOR_EACH (event, toy->events) {
        stamps.from_ns = MIN(stamps.from_ns, (*event)->step.stamp.l);
        stamps.to_ns = MAX(stamps.to_ns, (*event)->step.stamp.l);
    }
    return stamps;
}

/* The least skew with which violations cover all of the instants, or TIME_MAX. */
static int64_t skew_to_cover(const struct truth *truth, int64_t from_ns, int64_t duration_ns)
{
    int64_t most_ns = 0;

    for (int64_t at_ns = from_ns; at_ns < from_ns + duration_ns; at_ns++) {
        int64_t least_ns = TIME_MAX;

        ARRAY_FOR_EACH (violation, truth->violations)
            if (at_ns <= violation->to_ns)
                least_ns = MIN(least_ns, time_sub(violation->from_ns, at_ns));
        most_ns = MAX(most_ns, least_ns);
    }
    return most_ns;
}

/* One for each longest series of covered instants that is long enough. Only its skew is filled in. */
static struct expectations expect_covers(const struct toy *toy, const struct truth *truth,
                                         int64_t duration_ns, int64_t epsilon_ns)
{
    struct interval_ns stamps = extent(toy);
    struct expectations expected = {0};
    bool continues = false;

    for (int64_t at_ns = stamps.from_ns; at_ns + duration_ns - 1 <= stamps.to_ns; at_ns++) {
        int64_t skew_ns = skew_to_cover(truth, at_ns, duration_ns);
        bool covered = skew_ns <= epsilon_ns && skew_ns < TIME_MAX;

        if (covered && !continues)
            ARRAY_PUSH(expected.list, (struct expected){.skew_ns = skew_ns});
        if (covered)
            ARRAY_LAST(expected.list).skew_ns = MIN(ARRAY_LAST(expected.list).skew_ns, skew_ns);
        continues = covered;
    }
    return expected;
}

static struct expectations expect(const struct toy *toy, const struct predicate *predicate,
                                  const struct truth *truth, int64_t epsilon_ns)
{
    struct expectations expected = {0};

    if (predicate->duration_ns)
        return expect_covers(toy, truth, predicate->duration_ns, epsilon_ns);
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

int64_t brute_margin(const struct toy *toy, const struct predicate *predicate, const struct truth *truth)
{
    struct expectations expected = expect(toy, predicate, truth, TIME_MAX);
    int64_t margin_ns = expected.list.count ? expected.list.items[0].skew_ns : -1;

    ARRAY_FREE(expected.list);
    return margin_ns;
}

/* The predicate must survive any change to the processes that do not matter, absent ones among them. */
static bool rests_on_who_matters(struct snapshot snapshot, const struct finding *finding)
{
    memset(snapshot.absent, 0, sizeof(snapshot.absent));
    for (uint64_t trial = 1; trial <= 8; trial++) {
        for (size_t p = 0; p < finding->state_count; p++)
            snapshot.scrambled[p] = finding->states[p].matters ? 0 : trial * TOY_PROCESSES_MAX + p;
        if (!holds(&snapshot))
            return false;
    }
    return true;
}

static bool holds_by_the_clocks(struct snapshot *snapshot, int64_t at_ns)
{
    for (size_t p = 0; p < snapshot->toy->process_count; p++) {
        snapshot->k[p] = 0;
        ARRAY_FOR_EACH (event, snapshot->toy->of[p])
            snapshot->k[p] += (*event)->step.stamp.l <= at_ns;
        snapshot->absent[p] = is_absent(snapshot->toy, p, snapshot->k[p]);
    }
    return holds(snapshot);
}

static int64_t longest_by_the_clocks(struct snapshot *snapshot, int64_t from_ns, int64_t to_ns)
{
    struct interval_ns stamps = extent(snapshot->toy);
    int64_t longest_ns = 0, since_ns = stamps.from_ns;

    for (int64_t at_ns = stamps.from_ns; at_ns < stamps.to_ns; at_ns++) {
        if (!holds_by_the_clocks(snapshot, at_ns))
            since_ns = at_ns + 1;
        else if (since_ns <= to_ns && at_ns >= from_ns)
            longest_ns = MAX(longest_ns, at_ns + 1 - since_ns);
    }
    return longest_ns;
}

/* Where a message is received before it is sent, the detector may have had no reason to look. */
static bool lasted_truly(struct snapshot *snapshot, const struct finding *finding)
{
    ARRAY_FOR_EACH (event, snapshot->toy->events)
        if ((*event)->step.origin.process != ID_NONE &&
            (*event)->step.origin.stamp.l > (*event)->step.stamp.l)
            return finding->lasted_ns <= longest_by_the_clocks(snapshot, TIME_MIN, TIME_MAX);
    return finding->lasted_ns == longest_by_the_clocks(snapshot, finding->from_ns, finding->to_ns);
}

static bool shows_truly(const struct snapshot *snapshot, size_t p, const struct witness_value *shown)
{
    struct toy_value value =
        read_value(snapshot, p, (struct toy_place){shown->variable, shown->key, shown->previous});
    int64_t since_ns = value.set_by ? snapshot->toy->of[p].items[value.set_by - 1]->step.stamp.l : TIME_MIN;

    /* A key that is 0 or empty is forgotten, and with it who made it so. */
    if (shown->of_free_key && !value.number && (!value.text || !*value.text))
        return !shown->value && (!shown->text || !*shown->text);
    return shown->value == value.number && assignment_texts_equal(shown->text, value.text) &&
           shown->set_index == value.set_by && shown->since_ns == since_ns;
}

static const char *judge_skew(const struct snapshot *snapshot, const struct finding *finding,
                              const struct expected *expected)
{
    int64_t skew_ns = MAX(time_sub(snapshot->first_ns, snapshot->last_ns), 0);

    if (finding->duration_ns != snapshot->binding->predicate->duration_ns)
        return "the duration is wrong";
    if (finding->duration_ns)
        return skew_ns <= finding->skew_ns &&
                       finding->skew_ns ==
                           skew_to_cover(snapshot->truth, finding->covered_from_ns, finding->duration_ns)
                   ? NULL
                   : "the finding's skew is not that of the time which it covers";
    if (skew_ns != finding->skew_ns)
        return "the snapshot does not have the finding's skew";
    return snapshot->first_ns == expected->best_ns ? NULL : "the snapshot is not the earliest of the best";
}

static const char *judge_witness(struct snapshot *snapshot, const struct finding *finding,
                                 const struct expected *expected)
{
    for (size_t p = 0; p < finding->state_count; p++)
        snapshot->k[p] = finding->states[p].events;
    if (!is_violation(snapshot))
        return "the snapshot is no violation";
    for (size_t p = 0; p < finding->state_count; p++) {
        if (finding->states[p].absent != snapshot->absent[p] ||
            (snapshot->absent[p] && finding->states[p].matters))
            return "a process's absence is wrong";
        for (size_t i = 0; i < finding->states[p].value_count; i++)
            if (!shows_truly(snapshot, p, &finding->states[p].values[i]))
                return "a value or its origin is wrong";
    }
    if (!rests_on_who_matters(*snapshot, finding))
        return "a process matters that is not marked so";
    return judge_skew(snapshot, finding, expected);
}

const char *brute_judge(const struct toy *toy, const struct predicate *predicate, const struct truth *truth,
                        const struct detector_options *options, const struct findings *findings)
{
    struct expectations expected =
        expect(toy, predicate, truth, options->goal == GOAL_MARGIN ? TIME_MAX : options->epsilon_ns);
    struct snapshot snapshot = snapshot_new(toy, predicate, truth, options->shared_span);
    const char *fault = findings->doubts ? "there is a doubt" : NULL;

    if (findings->list.count != expected.list.count)
        fault = findings->list.count < expected.list.count ? "too few findings" : "too many findings";
    for (size_t i = 0; i < expected.list.count && !fault; i++) {
        const struct finding *finding = findings->list.items[i];
        const struct expected *wanted = &expected.list.items[i];

        if (finding->skew_ns != wanted->skew_ns)
            fault = "the skew is wrong";
        else if (options->goal == GOAL_FINDINGS && !predicate->duration_ns &&
                 (finding->from_ns != wanted->from_ns || finding->to_ns != wanted->to_ns))
            fault = "the span is wrong";
        else if (truth->phrase && options->goal == GOAL_FINDINGS && !options->shared_span &&
                 !lasted_truly(&snapshot, finding))
            fault = "how long it lasted is wrong";
        else
            fault = judge_witness(&snapshot, finding, wanted);
    }
    binding_release(snapshot.binding);
    ARRAY_FREE(expected.list);
    return fault;
}
