/* Random predicates, with keys, strings, prev and `for`, on random traces against brute force.
 * HLCTRACE_TEST_ROUNDS multiplies the seeds. */
#include "support/unit.h"

#include "support/toy.h"

#include "base/nanos.h"
#include "base/number.h"
#include "predicate/syntax.h"

#include <inttypes.h>

struct trial {
    enum engine engine;
    uint64_t first_seed;
    int64_t seeds;
    bool keyed, lasting;
};

/* One predicate on one trace. Without a free key there is one truth, for the key NULL. */
struct sample {
    struct toy toy;
    struct phrase *phrase;
    struct predicate *predicate;
    bool shared_span;
    ARRAY(struct truth) truths;
};

static bool has_key(const struct sample *sample, const char *key)
{
    ARRAY_FOR_EACH (event, sample->toy.events)
        for (size_t i = 0; i < (*event)->event.assignment_count; i++)
            if ((*event)->assignments[i].key == key &&
                phrase_ranges_over(sample->phrase, (*event)->assignments[i].variable))
                return true;
    return false;
}

static void add_truth(struct sample *sample, const char *key)
{
    ARRAY_PUSH(sample->truths,
               brute_force_phrase(&sample->toy, sample->predicate, sample->phrase, key, sample->shared_span));
}

static void sample_make(struct sample *sample, const struct trial *trial, struct rng *rng)
{
    struct toy_shape shape = {2 + rng_below(rng, 2), .base_ns = 100};
    struct error error;

    *sample = (struct sample){.phrase = phrase_generate(trial->keyed, rng)};
    shape.events = 1 + rng_below(rng, shape.processes == 2 ? 30 : 20);
    shape.offset_ns = (int64_t)rng_below(rng, 3) * 8;
    shape.step_ns = 1 + (int64_t)rng_below(rng, 7);
    shape.token = rng_chance(rng, 0.3);
    shape.landmarks = rng_chance(rng, 0.4);
    toy_generate(&sample->toy, &shape, rng);
    sample->toy.catalog.complete = rng_below(rng, 4);
    toy_add_keys_and_strings(&sample->toy, shape.token, rng);
    sample->shared_span = rng_chance(rng, 0.2);

    char *text = trial->lasting
                     ? xasprintf("%s for %" PRIu64 "ns", phrase_text(sample->phrase), 1 + rng_below(rng, 20))
                     : xstrdup(phrase_text(sample->phrase));

    assert_ok(predicate_parse(text, &sample->predicate, &error), &error);
    free(text);
    if (!trial->keyed)
        add_truth(sample, NULL);
    for (size_t i = 0; i < COUNT_OF(TOY_KEYS); i++)
        if (has_key(sample, TOY_KEYS[i]))
            add_truth(sample, TOY_KEYS[i]);
}

static void sample_free(struct sample *sample)
{
    ARRAY_FOR_EACH (truth, sample->truths)
        ARRAY_FREE(truth->violations);
    ARRAY_FREE(sample->truths);
    predicate_free(sample->predicate);
    phrase_free(sample->phrase);
    toy_free(&sample->toy);
}

static const char *judge_key(const struct sample *sample, const struct truth *truth,
                             const struct detector_options *options, const struct findings *all, size_t *seen)
{
    struct findings own = {.doubts = all->doubts};

    ARRAY_FOR_EACH (finding, all->list)
        if (assignment_texts_equal((*finding)->key, truth->key))
            ARRAY_PUSH(own.list, *finding);
    *seen += own.list.count;
    if (options->goal == GOAL_MARGIN && all->list.count && !own.list.count) {
        int64_t margin_ns = brute_margin(&sample->toy, sample->predicate, truth);

        return margin_ns >= 0 && margin_ns < all->list.items[0]->skew_ns ? "another key needs less skew"
                                                                         : NULL;
    }

    const char *fault = brute_judge(&sample->toy, sample->predicate, truth, options, &own);

    ARRAY_FREE(own.list);
    return fault;
}

static struct detector_options random_options(const struct trial *trial, struct rng *rng)
{
    static const int64_t WINDOWS[] = {0, 1, 2, 5, 13, 40};
    static const int64_t EPSILONS[] = {0, 0, 1, 2, 3, 5, 8, 15, 40, TIME_MAX};
    struct detector_options options = {.engine = trial->engine, .jobs = 1};

    options.goal = rng_chance(rng, 0.25) ? GOAL_MARGIN : GOAL_FINDINGS;
    options.epsilon_ns = EPSILONS[rng_below(rng, COUNT_OF(EPSILONS) - trial->lasting)];
    options.window_ns = WINDOWS[rng_below(rng, COUNT_OF(WINDOWS))] * (trial->engine == ENGINE_AUTO ? 1 : 10);
    options.live = rng_chance(rng, 0.2) && trial->engine == ENGINE_AUTO;
    return options;
}

/* Whether any finding needs skew, and whether there is any at all. */
struct yield {
    int64_t latent, violating;
};

static void check_seed(const struct trial *trial, uint64_t seed, struct yield *yield)
{
    struct rng rng = {seed};
    struct sample sample;
    bool latent = false, violating = false;

    sample_make(&sample, trial, &rng);
    for (int i = 0; i < (trial->engine == ENGINE_AUTO ? 3 : 1); i++) {
        struct detector_options options = random_options(trial, &rng);

        options.shared_span = sample.shared_span;

        struct findings findings =
            toy_detect(&sample.toy, sample.predicate, &options, 1 + rng_below(&rng, 9));
        const char *fault = NULL;
        size_t seen = 0;

        ARRAY_FOR_EACH (truth, sample.truths)
            fault = fault ?: judge_key(&sample, truth, &options, &findings, &seen);
        if (!fault && seen != findings.list.count)
            fault = "a finding is for no key of the trace";
        require(!fault,
                "%s: seed %" PRIu64 ", '%s', goal %d, epsilon %" PRId64 ", window %" PRId64 ", live %d",
                fault, seed, sample.predicate->text, options.goal, options.epsilon_ns, options.window_ns,
                options.live);
        ARRAY_FOR_EACH (finding, findings.list)
            latent |= (*finding)->skew_ns > 0;
        violating |= seen > 0;
        findings_free(&findings);
    }
    yield->latent += latent;
    yield->violating += violating;
    sample_free(&sample);
}

static void run_trial(struct trial trial)
{
    const char *setting = getenv("HLCTRACE_TEST_ROUNDS");
    struct yield yield = {0};
    int64_t rounds = 1;

    require(!setting || number_parse(setting, &rounds), "HLCTRACE_TEST_ROUNDS is not a number");
    for (int64_t i = 0; i < trial.seeds * rounds; i++)
        check_seed(&trial, trial.first_seed + (uint64_t)i, &yield);
    assert_in_range(yield.violating, trial.seeds * rounds / 5, trial.seeds * rounds * 9 / 10);
    assert_true(yield.latent >= trial.seeds * rounds / 100);
}

TEST(random_predicates_agree_with_brute_force)
{
    run_trial((struct trial){ENGINE_AUTO, 1000000, .seeds = 1500});
}

TEST(each_key_has_the_findings_of_its_own_values)
{
    run_trial((struct trial){ENGINE_AUTO, 2000000, 1500, .keyed = true});
}

TEST(a_duration_is_violated_where_that_many_instants_are_covered)
{
    run_trial((struct trial){ENGINE_AUTO, 3000000, 1000, .lasting = true});
    run_trial((struct trial){ENGINE_AUTO, 4000000, 1000, .keyed = true, .lasting = true});
}

TEST(the_other_engines_know_the_whole_language)
{
    run_trial((struct trial){ENGINE_Z3, 5000000, 40, .keyed = true});
    run_trial((struct trial){ENGINE_Z3, 6000000, 20, .lasting = true});
    run_trial((struct trial){ENGINE_PAPER, 7000000, 20, .keyed = true, .lasting = true});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_predicates_agree_with_brute_force),
        cmocka_unit_test(each_key_has_the_findings_of_its_own_values),
        cmocka_unit_test(a_duration_is_violated_where_that_many_instants_are_covered),
        cmocka_unit_test(the_other_engines_know_the_whole_language),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
