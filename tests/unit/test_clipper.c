#include "support/unit.h"

#include "base/rng.h"
#include "report/page/clipper.h"

enum {
    STEPS = 300,
    CLIPS = 20
};

static const char *const texts[] = {NULL, "a", "b"};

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
        script->assignments[i].key = texts[rng_below(rng, 3)];
        script->assignments[i].text = script->assignments[i].value ? NULL : texts[rng_below(rng, 3)];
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
    struct assignment held = {0};

    for (const struct step *step = script->steps; step < script->steps + STEPS; step++) {
        const struct event *event = step->event;
        struct assignment old = held;

        if (event->process != clip->process)
            continue;
        if (event->assignment_count && event->assignments->variable == clip->subject &&
            event->assignments->key == clip->key)
            held = *event->assignments;
        held = event->flags & EVENT_EXIT ? (struct assignment){0} : held;
        if (clip->subject == SUBJECT_MESSAGES ? event->flags & EVENT_SEND
                                              : held.value != old.value || held.text != old.text) {
            all[count++] =
                (struct sighting){.index = step->index, .value = held.value, .text = (char *)held.text};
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
        assert_true(assignment_texts_equal(clip->sightings.items[i - from].text, all[i].text));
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
            clips[i].key = i % 3 == 2 ? NULL : texts[rng_below(&rng, 3)];
            clipper_ask(clipper, &clips[i]);
        }
        clipper_push(clipper, &(struct step_batch){script.steps, .step_count = STEPS});
        clipper_finish(clipper);
        clipper_free(clipper);
        for (size_t i = 0; i < CLIPS; i++) {
            expect_clip(&script, &clips[i]);
            clip_free(&clips[i]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(clips_agree_with_slices_of_the_whole_trace)};

    return cmocka_run_group_tests_name("clipper", tests, NULL, NULL);
}
