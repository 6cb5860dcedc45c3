#include "toy.h"

#include "unit.h"

#include "base/nanos.h"

#include <stdio.h>
#include <sys/param.h>

const char *const TOY_VARIABLES[] = {"v", "w", "role", "held", "mode"};
const char *const TOY_KEYS[] = {"7", "orders", "x"};
const char *const TOY_STRINGS[] = {"leader", "follower", ""};

void toy_add_process(struct toy *toy)
{
    struct error error;
    char name[24];

    snprintf(name, sizeof(name), "p%zu", toy->process_count + 1);
    assert_ok(catalog_add_process(&toy->catalog, &(struct process){.given_name = name, .recorder = ID_NONE},
                                  &error),
              &error);
    catalog_declare(&toy->catalog, (uint32_t)toy->process_count, TOY_V);
    catalog_declare(&toy->catalog, (uint32_t)toy->process_count++, TOY_W);
}

void toy_init(struct toy *toy, size_t process_count)
{
    struct error error;

    *toy = (struct toy){0};
    assert_ok(catalog_add_variable(&toy->catalog, "v", 1, &error), &error);
    assert_ok(catalog_add_variable(&toy->catalog, "w", 1, &error), &error);
    while (toy->process_count < process_count)
        toy_add_process(toy);
}

struct toy_event *toy_add(struct toy *toy, uint32_t process, int64_t l)
{
    struct toy_event *added = NEW(struct toy_event);
    struct stamp stamp = {l, 0};

    if (toy->of[process].count && ARRAY_LAST(toy->of[process])->step.stamp.l >= l) {
        stamp = ARRAY_LAST(toy->of[process])->step.stamp;
        stamp.c++;
    }
    ARRAY_PUSH(toy->events, added);
    ARRAY_PUSH(toy->of[process], added);
    added->event = (struct event){.process = process, .assignments = added->assignments, .site = ID_NONE};
    added->step = (struct step){&added->event, toy->of[process].count, stamp, stamp, {.process = ID_NONE}};
    return added;
}

struct toy_event *toy_set(struct toy_event *event, uint32_t variable, int64_t value)
{
    event->assignments[event->event.assignment_count++] =
        (struct assignment){.value = value, .variable = variable};
    return event;
}

void toy_link(struct toy_event *receive, const struct toy_event *send)
{
    receive->step.origin = (struct origin){send->event.process, send->step.index, .stamp = send->step.stamp};
}

static int64_t random_value(const struct toy_shape *shape, struct rng *rng)
{
    int64_t small = (int64_t)rng_below(rng, 4);

    if (!shape->extreme_values || rng_chance(rng, 0.2))
        return small - rng_chance(rng, 0.3);
    return rng_chance(rng, 0.5) ? INT64_MAX - small : INT64_MIN + small;
}

static void add_landmarks(struct toy *toy, struct toy_event *added, bool late, struct rng *rng)
{
    if (rng_chance(rng, toy->of[added->event.process].count == 1 ? 0.6 : 0.04))
        added->event.flags |= EVENT_START;
    if (rng_chance(rng, 0.04))
        added->event.flags |= EVENT_EXIT;
    if (rng_chance(rng, late ? 0.2 : 0.02))
        added->event.flags |= EVENT_END;
}

void toy_note_outsets(struct toy *toy)
{
    for (uint32_t p = 0; p < toy->process_count; p++) {
        struct outset_survey survey = {0};

        ARRAY_FOR_EACH (event, toy->of[p])
            outset_survey_note(&survey, (*event)->event.flags);
        catalog_set_outset(&toy->catalog, p, survey.outset);
    }
}

/* Takes the token, or gives it up, with a mistake now and then. `*latest` is the last event that did either.
 */
static void pass_token(struct toy_event *added, const struct toy_event **latest,
                       const struct toy_shape *shape, struct rng *rng)
{
    bool held = *latest && (*latest)->assignments[0].value;
    bool mistake = rng_chance(rng, 0.03);

    if (held && (*latest)->event.process == added->event.process) {
        toy_set(toy_set(added, TOY_V, 0), TOY_W, mistake);
    } else if (!held || mistake) {
        toy_set(toy_set(added, TOY_V, 1), TOY_W, random_value(shape, rng));
        if (*latest && rng_chance(rng, 0.85))
            toy_link(added, *latest);
    } else {
        return;
    }
    *latest = added;
}

void toy_generate(struct toy *toy, const struct toy_shape *shape, struct rng *rng)
{
    int64_t offsets[TOY_PROCESSES_MAX] = {0}, now = shape->base_ns;
    double talk = rng_unit(rng), truth = 0.15 + 0.6 * rng_unit(rng);
    const struct toy_event *latest = NULL;

    toy_init(toy, shape->processes);
    for (size_t p = 0; p < shape->processes; p++)
        offsets[p] = (int64_t)rng_below(rng, (uint64_t)shape->offset_ns + 1);
    for (size_t i = 0; i < shape->events; i++) {
        uint32_t process = (uint32_t)rng_below(rng, shape->processes);

        now = time_add(now, (int64_t)rng_below(rng, (uint64_t)shape->step_ns + 1));

        struct toy_event *added = toy_add(toy, process, time_add(now, offsets[process]));

        /* As on an HLC: a counter that does not begin at 0, or a stamp that comes twice. */
        if (rng_chance(rng, 0.1))
            added->step.stamp.c = added->step.stamp.c ? added->step.stamp.c - 1 : 2;
        if (i && rng_chance(rng, talk))
            toy_link(added, toy->events.items[i - 1 - rng_below(rng, rng_chance(rng, 0.9) ? MIN(i, 3) : i)]);
        if (shape->token && rng_chance(rng, 0.6))
            pass_token(added, &latest, shape, rng);
        if (!shape->token && rng_chance(rng, 0.5))
            toy_set(added, TOY_V, rng_chance(rng, truth));
        if (!shape->token && rng_chance(rng, 0.4))
            toy_set(added, TOY_W, random_value(shape, rng));
        if (shape->landmarks)
            add_landmarks(toy, added, 4 * i > 3 * shape->events, rng);
    }
    toy_note_outsets(toy);
}

static void set_at_random(struct toy_event *event, uint32_t variable, const char *key, struct rng *rng)
{
    struct assignment *assignment = &event->assignments[event->event.assignment_count++];

    *assignment = (struct assignment){.variable = variable, .key = key};
    if (variable == TOY_HELD)
        assignment->value = rng_chance(rng, 0.5) ? 0 : (int64_t[]){1, 1, 1, 2, 3, -3}[rng_below(rng, 6)];
    else if (rng_chance(rng, 0.8))
        assignment->text = TOY_STRINGS[rng_below(rng, COUNT_OF(TOY_STRINGS))];
}

static void add_variable(struct toy *toy, uint32_t variable, uint8_t kinds)
{
    const char *name = TOY_VARIABLES[variable];
    struct error error;

    assert_int_equal(catalog_add_variable(&toy->catalog, name, strlen(name), &error), variable);
    catalog_add_kinds(&toy->catalog, variable, kinds);
    for (uint32_t p = 0; p < toy->process_count; p++)
        catalog_declare(&toy->catalog, p, variable);
}

void toy_add_keys_and_strings(struct toy *toy, bool token, struct rng *rng)
{
    const char *taken[TOY_PROCESSES_MAX] = {0};
    uint64_t key_count = 1 + rng_below(rng, COUNT_OF(TOY_KEYS));

    add_variable(toy, TOY_ROLE, VARIABLE_PLAIN | VARIABLE_TEXT);
    add_variable(toy, TOY_HELD, VARIABLE_KEYED);
    add_variable(toy, TOY_MODE, VARIABLE_KEYED | VARIABLE_TEXT);
    ARRAY_FOR_EACH (each, toy->events) {
        struct toy_event *event = *each;
        const char **held = &taken[event->event.process];
        uint64_t key = rng_below(rng, key_count);

        if (token && event->event.assignment_count) {
            *held = event->assignments[0].value ? TOY_KEYS[key] : *held;
            toy_set(event, TOY_HELD, event->assignments[0].value)->assignments[2].key = *held;
        }
        for (uint64_t i = 0; !token && i < 2 && rng_chance(rng, i ? 0.2 : 0.6); i++)
            set_at_random(event, TOY_HELD, TOY_KEYS[(key + i) % COUNT_OF(TOY_KEYS)], rng);
        if (rng_chance(rng, 0.4))
            set_at_random(event, TOY_ROLE, NULL, rng);
        if (rng_chance(rng, 0.3))
            set_at_random(event, TOY_MODE, TOY_KEYS[rng_below(rng, key_count)], rng);
    }
}

void toy_free(struct toy *toy)
{
    ARRAY_FOR_EACH (event, toy->events)
        free(*event);
    ARRAY_FREE(toy->events);
    for (size_t p = 0; p < TOY_PROCESSES_MAX; p++)
        ARRAY_FREE(toy->of[p]);
    catalog_free(&toy->catalog);
}

struct step_batch toy_batch(const struct toy *toy, size_t from, size_t to)
{
    struct step *steps = NEW_ARRAY(struct step, to - from);
    struct step_batch batch = {steps, to - from, .watermark_ns = TIME_MAX};
    size_t seen = 0;

    for (size_t i = from; i < to; i++)
        steps[i - from] = toy->events.items[i]->step;
    for (size_t i = to; i < toy->events.count && seen != (1U << toy->process_count) - 1; i++) {
        batch.watermark_ns = MIN(batch.watermark_ns, toy->events.items[i]->step.stamp.l);
        seen |= 1U << toy->events.items[i]->event.process;
    }
    return batch;
}

static void take_all(struct detector *detector, struct findings *findings)
{
    struct doubt doubt;

    for (struct finding *finding; (finding = detector_take_finding(detector));)
        ARRAY_PUSH(findings->list, finding);
    while (detector_take_doubt(detector, &doubt))
        findings->doubts++;
}

struct findings toy_detect(const struct toy *toy, const struct predicate *predicate,
                           const struct detector_options *options, size_t batch_steps)
{
    struct findings findings = {0};
    struct detector *detector;
    struct error error;
    size_t from = 0;

    assert_ok(detector_new(&toy->catalog, predicate, options, &detector, &error), &error);
    do {
        struct step_batch batch = toy_batch(toy, from, from + MIN(batch_steps, toy->events.count - from));

        assert_ok(detector_push(detector, &batch, &error), &error);
        free((struct step *)batch.steps);
        take_all(detector, &findings);
        from += batch.step_count;
    } while (from < toy->events.count);
    assert_ok(detector_finish(detector, &error), &error);
    take_all(detector, &findings);
    detector_free(detector);
    return findings;
}

void findings_free(struct findings *findings)
{
    ARRAY_FOR_EACH (finding, findings->list)
        finding_free(*finding);
    ARRAY_FREE(findings->list);
}
