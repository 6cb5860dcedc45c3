#include "support/unit.h"

#include "base/rng.h"
#include "report/page/clipper.h"

enum {
    STEPS = 300,
    CLIPS = 20
};

struct script {
    struct assignment assignments[STEPS];
    struct event events[STEPS];
    struct step steps[STEPS];
};

static void make_script(struct script *script, struct rng *rng)
{
    uint64_t counts[2] = {0};

    for (size_t i = 0; i < STEPS; i++) {
        uint32_t process = rng_below(rng, 2);

        script->assignments[i] =
            (struct assignment){.value = (int64_t)rng_below(rng, 3), .variable = rng_below(rng, 2)};
        script->events[i] = (struct event){
            .process = process,
            .flags = (rng_chance(rng, 0.3) ? EVENT_SEND : 0) | (rng_chance(rng, 0.02) ? EVENT_EXIT : 0),
            .assignment_count = rng_below(rng, 2),
            .assignments = &script->assignments[i],
        };
        script->steps[i] = (struct step){&script->events[i], ++counts[process], .stamp = {(int64_t)i, 0}};
    }
}

/* Lists all that the clip's subject did, and takes the part around its event. */
static void expect_clip(const struct script *script, const struct clip *clip)
{
    struct sighting all[STEPS];
    size_t count = 0;
    size_t before = 0;
    int64_t value = 0;

    for (const struct step *step = script->steps; step < script->steps + STEPS; step++) {
        const struct event *event = step->event;
        int64_t old = value;

        if (event->process != clip->process)
            continue;
        if (event->assignment_count && event->assignments->variable == clip->subject)
            value = event->assignments->value;
        value = event->flags & EVENT_EXIT ? 0 : value;
        if (clip->subject == SUBJECT_MESSAGES ? event->flags & EVENT_SEND : value != old) {
            all[count++] = (struct sighting){.index = step->index, .value = value};
            before += step->index <= clip->index;
        }
    }

    size_t from = before > clip->reach ? before - clip->reach : 0;
    size_t to = before + clip->reach < count ? before + clip->reach : count;

    assert_int_equal(clip->more_before, from > 0);
    assert_int_equal(clip->more_after, to < count);
    require(clip->sightings.count == to - from, "%zu sightings, not %zu", clip->sightings.count, to - from);
    for (size_t i = from; i < to; i++) {
        assert_int_equal(clip->sightings.items[i - from].index, all[i].index);
        assert_int_equal(clip->sightings.items[i - from].value, all[i].value);
    }
}

TEST(clips_agree_with_slices_of_the_whole_trace)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct rng rng = {seed};
        struct script script;
        struct clip clips[CLIPS];
        struct clipper *clipper = clipper_new();

        make_script(&script, &rng);
        for (size_t i = 0; i < CLIPS; i++) {
            clips[i] = (struct clip){rng_below(&rng, 3), i % 3 == 2 ? SUBJECT_MESSAGES : i % 3,
                                     rng_below(&rng, STEPS * 2 / 3), .reach = 1 + rng_below(&rng, 20)};
            clipper_ask(clipper, &clips[i]);
        }
        clipper_push(clipper, &(struct step_batch){script.steps, .step_count = STEPS});
        clipper_finish(clipper);
        clipper_free(clipper);
        for (size_t i = 0; i < CLIPS; i++) {
            expect_clip(&script, &clips[i]);
            ARRAY_FREE(clips[i].sightings);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(clips_agree_with_slices_of_the_whole_trace)};

    return cmocka_run_group_tests_name("clipper", tests, NULL, NULL);
}
