/* Every engine, window size and batch size against brute force. HLCTRACE_TEST_ROUNDS multiplies the seeds. */
#include "support/unit.h"

#include "support/toy.h"

#include "base/nanos.h"
#include "base/number.h"
#include "detect/work/pool.h"

#include <inttypes.h>

static const char *const PREDICATES[] = {
    "all(v)",
    "p1.v && !p2.v && p2.w > 1",
    "p1.v && p2.w == 2 || p2.v && p1.w < 0 || all(w == 1)",
    "!(any(v) || p1.w != 0)",
    "any(w == 3) && !p1.v",
    "count(v) >= 2",
    "2 <= count(v) && p2.w > 0",
    "count(v) < 1 && min(w) >= 1",
    "max(w) > 2 || min(w) < 0 && all(v)",
    "exists(a, b: a.v && b.v && a.w == b.w)",
    "exists(a, b: a.v && !b.v && a.w > b.w + 1) && p1.w != 1",
    "p1.w - 2 * p2.w == 3 || all(v && w > 2)",
    "!(p1.w * p2.w != 2 || p1.v == p2.v)",
    "sum(w) >= 6",
    "sum(w) < -1",
    "sum(v) != 1",
    "count(v) == 2",
    "sum(w) == 5",
    "sum(w) == 4 && all(w != 2)",
    "3 * count(v) - sum(w) > 4 && !p1.v",
    "sum(w * w * w) > 30",
    "max(w) - min(w) > 3",
    "count(v) >= 2 && sum(w) <= 0",
    "count(v && w == max(w)) >= 2",
    "!exists(a, b: a.w == b.w) && any(v)",
    "sum(v) * sum(w) == 6",
    "(max(w) - p1.w) * (sum(-w) + p2.v) * min(w) > 5",
    "!(count(v) == 1) && any(w)",
    "count(v) * count(!v) >= 2 || min(w) == max(v)",
    "p1.v && p2.v",
    "p1.w > p2.w",
    "true",
};

struct trial {
    enum engine engine;
    uint64_t first_seed;
    int64_t seeds;
    int64_t base_ns;
    bool extreme_values, leap, token;
};

static const int64_t WINDOWS[] = {0, 1, 2, 5, 13, 40};
static const int64_t EPSILONS[] = {0, 0, 1, 2, 3, 5, 8, 15, 40, TIME_MAX - 1, TIME_MAX};

static struct detector_options random_options(enum engine engine, struct job_queue *queue, struct rng *rng)
{
    struct detector_options options = {.engine = engine, .queue = queue};

    options.goal = rng_chance(rng, 0.2) ? GOAL_MARGIN : GOAL_FINDINGS;
    options.epsilon_ns = EPSILONS[rng_below(rng, COUNT_OF(EPSILONS))];
    options.window_ns = WINDOWS[rng_below(rng, COUNT_OF(WINDOWS))];
    options.live = rng_chance(rng, 0.2);
    /* Each of the paper's windows costs Z3 a fresh start. */
    if (engine == ENGINE_PAPER) {
        options.window_ns *= 4;
        options.live = false;
    }
    return options;
}

static void make_trace(struct toy *toy, const struct trial *trial, struct rng *rng)
{
    struct toy_shape shape = {2 + rng_below(rng, 3), .base_ns = trial->base_ns,
                              .extreme_values = trial->extreme_values, .token = trial->token};

    shape.events = 1 + rng_below(rng, shape.processes == 2 ? 50 : shape.processes == 3 ? 30 : 22);
    shape.offset_ns = (int64_t)rng_below(rng, 3) * 8;
    shape.step_ns = 1 + (int64_t)rng_below(rng, 7);
    /* Interval arithmetic in 128 bits, which judges absence here, gives up on such values. */
    shape.landmarks = rng_chance(rng, 0.5) && !trial->extreme_values;
    toy_generate(toy, &shape, rng);
    /* From one end of time to the other, so that a skew does not fit in 64 bits. */
    for (size_t i = toy->events.count / 2; trial->leap && i < toy->events.count; i++) {
        struct step *step = &toy->events.items[i]->step;

        step->stamp.l = TIME_MAX - 500 + (step->stamp.l - trial->base_ns);
        if (step->origin.process != ID_NONE)
            step->origin.stamp = toy->of[step->origin.process].items[step->origin.index - 1]->step.stamp;
    }
}

/* With an absence nearby, these make the detector go through the violations one by one. None is set aside,
 * since the receiver does not matter. */
static void add_stray_receives(struct toy *toy, const char *text)
{
    if (toy->process_count < 3 || strpbrk(text, "acmsx"))
        return;
    ARRAY_FOR_EACH (event, toy->of[2])
        (*event)->event.flags |= EVENT_RECEIVE;
}

static size_t check_seed(const struct trial *trial, uint64_t seed, struct job_queue *queue)
{
    const char *text = PREDICATES[seed % COUNT_OF(PREDICATES)];
    struct rng rng = {seed};
    struct predicate *predicate;
    struct error error;
    struct toy toy;
    size_t found = 0;

    assert_ok(predicate_parse(text, &predicate, &error), &error);
    make_trace(&toy, trial, &rng);
    add_stray_receives(&toy, text);
    toy.catalog.complete = seed % 5;

    bool shared_span = rng_chance(&rng, 0.25);
    struct truth truth = brute_force(&toy, predicate, shared_span);

    for (int i = 0; i < (trial->engine == ENGINE_AUTO ? 4 : 1); i++) {
        struct detector_options options = random_options(trial->engine, queue, &rng);

        options.shared_span = shared_span;

        struct findings findings = toy_detect(&toy, predicate, &options, 1 + rng_below(&rng, 9));
        const char *fault = brute_judge(&toy, predicate, &truth, &options, &findings);

        require(!fault,
                "%s: seed %" PRIu64 ", '%s', goal %d, epsilon %" PRId64 ", window %" PRId64 ", live %d",
                fault, seed, text, options.goal, options.epsilon_ns, options.window_ns, options.live);
        found += findings.list.count > 0;
        findings_free(&findings);
    }
    ARRAY_FREE(truth.violations);
    toy_free(&toy);
    predicate_free(predicate);
    return found;
}

static void run_trial(struct trial trial)
{
    const char *setting = getenv("HLCTRACE_TEST_ROUNDS");
    struct job_queue *queue = pool_new(2);
    int64_t rounds = 1, violating = 0;

    require(!setting || number_parse(setting, &rounds), "HLCTRACE_TEST_ROUNDS is not a number");
    for (int64_t i = 0; i < trial.seeds * rounds; i++)
        violating += check_seed(&trial, trial.first_seed + (uint64_t)i, queue) > 0;
    pool_free(queue);
    assert_in_range(violating, trial.seeds * rounds / 5, trial.seeds * rounds * 19 / 20);
}

TEST(auto_agrees_with_brute_force)
{
    run_trial((struct trial){ENGINE_AUTO, 1000000, 1350, .base_ns = 100});
}

TEST(a_token_that_is_sometimes_mishandled_is_caught_each_time)
{
    run_trial((struct trial){ENGINE_AUTO, 1500000, 1350, .token = true});
}

TEST(z3_agrees_with_brute_force)
{
    run_trial((struct trial){ENGINE_Z3, 2000000, 140, .base_ns = 100});
}

TEST(the_papers_formula_agrees_with_brute_force_at_epoch_times)
{
    run_trial((struct trial){ENGINE_PAPER, 3000000, 56, .base_ns = 1700000000 * SECOND});
}

TEST(values_near_the_ends_of_64_bits_do_not_wrap)
{
    run_trial((struct trial){ENGINE_AUTO, 4000000, 270, .extreme_values = true});
    run_trial((struct trial){ENGINE_Z3, 5000000, 28, .extreme_values = true});
    run_trial((struct trial){ENGINE_PAPER, 6000000, 28, .extreme_values = true});
}

TEST(stamps_near_the_ends_of_64_bits_do_not_wrap)
{
    run_trial((struct trial){ENGINE_AUTO, 7000000, 135, .base_ns = TIME_MAX - 100});
    run_trial((struct trial){ENGINE_AUTO, 8000000, 135, .base_ns = TIME_MIN + 1, .leap = true});
    run_trial((struct trial){ENGINE_PAPER, 9000000, 28, .base_ns = TIME_MIN + 1, .leap = true});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(auto_agrees_with_brute_force),
        cmocka_unit_test(a_token_that_is_sometimes_mishandled_is_caught_each_time),
        cmocka_unit_test(z3_agrees_with_brute_force),
        cmocka_unit_test(the_papers_formula_agrees_with_brute_force_at_epoch_times),
        cmocka_unit_test(values_near_the_ends_of_64_bits_do_not_wrap),
        cmocka_unit_test(stamps_near_the_ends_of_64_bits_do_not_wrap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
