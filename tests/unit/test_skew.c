#include "support/unit.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "order/skew.h"
#include "support/world.h"

static const struct endpoint names = {.id = 1, .transport = TRANSPORT_NAMED, .name = "m"};

/* Two recorders trade messages. The first has a fine clock, and the second's moves in ticks. */
static struct skew_pair survey(int64_t tick_ns, int64_t step_ns)
{
    struct rng rng = {1};
    struct world world;
    struct step_batch batch;
    struct error error;
    int64_t now_ns = SECOND;

    world_init(&world, 2, SCRIPT_BATCH_MAX);
    for (uint32_t number = 1; number <= 400; number++) {
        for (uint32_t end = 0; end < 2; end++) {
            uint32_t host = (number + end) % 2, process = 2 * host + (uint32_t)rng_below(&rng, 2);

            now_ns += 1 + (int64_t)rng_below(&rng, end ? 100 * MICROSECOND : 5 * MILLISECOND);

            int64_t t_ns = host ? (now_ns + (number > 200 ? step_ns : 0)) / tick_ns * tick_ns : now_ns;

            (end ? world_receive : world_send)(&world, process, t_ns, (struct message){&names, number, 0});
        }
    }

    struct skew *skew = skew_new(&world.catalog);

    world.order = order_new(&world.catalog, &(struct order_options){.epsilon_ns = TIME_MAX});
    order_add_source(world.order, &world.hosts[0].source);
    order_add_source(world.order, &world.hosts[1].source);
    while (order_read(world.order, &batch, &error) == SOURCE_BATCH)
        skew_push(skew, &batch);

    struct skew_survey result = skew_finish(skew);

    require(result.pair_count == 1, "the two hosts make one pair");

    struct skew_pair pair = result.pairs[0];

    skew_free(skew);
    world_free(&world);
    return pair;
}

TEST(a_recorders_coarse_clock_is_steady_until_it_is_stepped)
{
    static const int64_t ticks_ns[] = {1, 4 * MILLISECOND + 250};

    for (size_t i = 0; i < COUNT_OF(ticks_ns); i++) {
        struct skew_pair pair = survey(ticks_ns[i], 0), stepped = survey(ticks_ns[i], 20 * MILLISECOND);

        assert_int_equal(pair.a_tick_ns, 1);
        assert_int_equal(pair.b_tick_ns, ticks_ns[i]);
        assert_true(pair.offset_least_ns <= 0 && pair.offset_most_ns >= 0);
        assert_false(skew_pair_is_steady(&stepped));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_recorders_coarse_clock_is_steady_until_it_is_stepped),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
