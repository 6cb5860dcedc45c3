/* What messages rule out: vector clocks on demand, and the floors that come of them. */
#include "support/unit.h"

#include "support/toy.h"

#include "detect/window/sieve.h"

#include <sys/param.h>

struct rig {
    struct toy toy;
    struct predicate *predicate;
    struct binding *binding;
    struct timeline timeline;
};

static void rig_load(struct rig *rig, const char *text)
{
    struct error error;

    toy_note_outsets(&rig->toy);
    assert_ok(predicate_parse(text, &rig->predicate, &error), &error);
    assert_ok(binding_from_catalog(rig->predicate, &rig->toy.catalog, &rig->binding, &error), &error);
    timeline_init(&rig->timeline, rig->predicate, &rig->toy.catalog, false);
    ARRAY_FOR_EACH (event, rig->toy.events)
        timeline_push(&rig->timeline, &(*event)->step, 1);
}

static void rig_free(struct rig *rig)
{
    timeline_free(&rig->timeline);
    binding_release(rig->binding);
    predicate_free(rig->predicate);
    toy_free(&rig->toy);
}

static void add_past(const struct toy *toy, uint64_t *clock, uint32_t process, uint64_t index)
{
    clock[process] = index;
    for (size_t i = toy->events.count; i--;) {
        const struct step *step = &toy->events.items[i]->step;

        if (step->index <= clock[step->event->process] && step->origin.process != ID_NONE)
            clock[step->origin.process] = MAX(clock[step->origin.process], step->origin.index);
    }
}

TEST(clocks_are_exact_however_far_they_leap)
{
    static const uint64_t NOTHING[TOY_PROCESSES_MAX];

    for (uint64_t seed = 0; seed < 40; seed++) {
        struct causality causality = {0};
        uint64_t reached[TOY_PROCESSES_MAX] = {0};
        struct rng rng = {seed};
        struct rig rig;

        toy_generate(&rig.toy, &(struct toy_shape){6, 6000, .offset_ns = 20, .step_ns = 4}, &rng);
        rig_load(&rig, "all(v)");
        for (int i = 0; i < 30; i++) {
            uint32_t knower = (uint32_t)rng_below(&rng, 6);
            uint64_t index = reached[knower] + rng_below(&rng, 400), wanted[TOY_PROCESSES_MAX] = {0};

            reached[knower] = MIN(index, rig.toy.of[knower].count);
            add_past(&rig.toy, wanted, knower, reached[knower]);
            assert_memory_equal(causality_past(&causality, &rig.timeline, NOTHING, knower, reached[knower]),
                                wanted, 6 * sizeof(*wanted));
        }
        causality_free(&causality);
        rig_free(&rig);
    }
}

/* p1 and p2 hand v to and fro, ten apart. p3 starts, and sets v to `step` times the round, unheard. */
static void hand_to_and_fro(struct toy *toy, int64_t step)
{
    struct toy_event *release = NULL;

    toy_init(toy, 3);
    toy_add(toy, 2, 0)->event.flags = EVENT_START;
    for (int64_t round = 1; round <= 100; round++) {
        struct toy_event *acquire = toy_set(toy_add(toy, round % 2, 10 * round), TOY_V, 1);

        if (release)
            toy_link(acquire, release);
        release = toy_set(toy_add(toy, round % 2, 10 * round + 5), TOY_V, 0);
        toy_set(toy_add(toy, 2, 10 * round + 7), TOY_V, step * round);
    }
}

static int64_t late_floor(const char *text, int64_t step, bool for_good)
{
    struct horizon horizon = {0};
    struct rig rig;

    hand_to_and_fro(&rig.toy, step);
    rig_load(&rig, text);

    int64_t floor_ns = for_good ? horizon_settle(&horizon, &rig.timeline, rig.binding->reads, TIME_MIN, 900)
                                : horizon_raise(&horizon, &rig.timeline, rig.binding->reads,
                                                (struct span){TIME_MIN, 900, 950});

    horizon_free(&horizon);
    rig_free(&rig);
    return floor_ns;
}

TEST(a_silent_process_holds_the_horizon_back_only_if_it_is_read_and_changes)
{
    assert_in_range(late_floor("p1.v && p2.v", 1, false), 890, 900);
    assert_in_range(late_floor("count(v) > 1", 0, false), 890, 900);
    assert_true(late_floor("count(v) > 1", 1, false) < 20);
}

TEST(the_past_is_kept_for_a_silent_process_that_may_yet_change)
{
    assert_in_range(late_floor("p1.v && p2.v", 1, true), 890, 900);
    assert_true(late_floor("count(v) > 1", 0, true) < 20);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(clocks_are_exact_however_far_they_leap),
        cmocka_unit_test(a_silent_process_holds_the_horizon_back_only_if_it_is_read_and_changes),
        cmocka_unit_test(the_past_is_kept_for_a_silent_process_that_may_yet_change),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
