#include "support/unit.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "order/clock_bounds.h"
#include "support/world.h"

static const struct endpoint names = {.id = 1, .transport = TRANSPORT_NAMED, .name = "m"};

static struct message named(uint64_t number)
{
    return (struct message){&names, number + 1, 0};
}

struct expected_edge {
    uint32_t sender, receiver;
    uint64_t send_index, receive_index;
};

TEST(random_skewed_runs_get_exactly_their_edges)
{
    enum {
        SENDS_MAX = 200
    };

    for (uint64_t seed = 0; seed < 300; seed++) {
        struct rng rng = {seed};
        struct world world;
        struct expected_edge sends[SENDS_MAX];
        ARRAY(struct expected_edge) edges = {0};
        uint64_t counts[WORLD_PROCESSES] = {0};
        int64_t offsets[WORLD_HOSTS] = {0, (int64_t)rng_below(&rng, 80), -(int64_t)rng_below(&rng, 80)};
        size_t sent = 0;

        world_init(&world, WORLD_HOSTS, 1 + seed % SCRIPT_BATCH_MAX);
        for (int64_t now = 0; sent < SENDS_MAX; now += (int64_t)rng_below(&rng, 3)) {
            uint32_t process = (uint32_t)rng_below(&rng, WORLD_PROCESSES);
            uint64_t index = ++counts[process];

            if (!sent || rng_chance(&rng, 0.5)) {
                world_send(&world, process, now + offsets[process / 2], named(sent));
                sends[sent++] = (struct expected_edge){.sender = process, .send_index = index};
            } else {
                size_t which = sent - 1 - rng_below(&rng, sent < 10 ? sent : 10);

                world_receive(&world, process, now + offsets[process / 2], named(which));
                ARRAY_PUSH(edges, (struct expected_edge){sends[which].sender, process,
                                                         sends[which].send_index, index});
            }
        }
        world_finish(&world);
        ARRAY_FOR_EACH (edge, edges)
            assert_edge(&world, edge->receiver, edge->receive_index, edge->sender, edge->send_index);
        assert_int_equal(order_totals(world.order)->messages, edges.count);
        assert_int_equal(order_totals(world.order)->unmatched, 0);
        ARRAY_FREE(edges);
        world_free(&world);
    }
}

TEST(a_receive_from_the_future_drags_the_hlc_and_not_the_physical_clock)
{
    struct world world;

    world_init(&world, 2, 1);
    world_send(&world, 0, 20, named(0));
    world_receive(&world, 2, 10, named(0));
    script_add(&world.hosts[1], 2, 11);
    script_add(&world.hosts[1], 2, 25);
    world_finish(&world);

    const struct step *steps = world.steps[2].items;

    assert_true(steps[0].hlc.l == 20 && steps[0].hlc.c == 1 && steps[0].stamp.l == 10);
    assert_true(steps[1].hlc.l == 20 && steps[1].hlc.c == 2 && steps[1].stamp.l == 11);
    assert_true(steps[2].hlc.l == 25 && steps[2].hlc.c == 0);
    world_free(&world);
}

static size_t doubts_at(int64_t epsilon_ns, int64_t early_ns)
{
    struct world world;
    struct error error;

    world_init(&world, 2, 1);
    world_receive(&world, 2, 0, named(0));
    script_add(&world.hosts[1], 2, early_ns);
    script_add(&world.hosts[0], 0, early_ns - 1);
    world_send(&world, 0, early_ns, named(0));
    assert_ok(world_run(&world, (struct order_options){.epsilon_ns = epsilon_ns}, &error), &error);
    assert_int_equal(order_totals(world.order)->least_epsilon_ns, early_ns);
    ARRAY_FOR_EACH (doubt, world.doubts)
        assert_true(doubt->cause == DOUBT_EPSILON && doubt->from_ns == 0 && doubt->to_ns == early_ns);

    size_t count = world.doubts.count;

    world_free(&world);
    return count;
}

TEST(a_message_received_too_early_contradicts_epsilon)
{
    assert_int_equal(doubts_at(10, 10), 0);
    assert_int_equal(doubts_at(9, 10), 1);
}

TEST(it_does_so_even_after_the_receive_was_given_up_on)
{
    assert_int_equal(doubts_at(10, 3600 * SECOND), 1);
}

TEST(a_cycle_of_messages_is_an_error)
{
    struct world world;
    struct error error;

    world_init(&world, 1, 2);
    world_receive(&world, 0, 1, named(1));
    world_receive(&world, 1, 1, named(0));
    world_send(&world, 0, 2, named(0));
    world_send(&world, 1, 2, named(1));
    assert_fails_with(world_run(&world, (struct order_options){0}, &error), &error, "cycle");
    world_free(&world);
}

TEST(one_id_sent_by_two_sources_is_an_error)
{
    struct world world;
    struct error error;

    world_init(&world, 2, 2);
    world_send(&world, 0, 1, named(7));
    world_send(&world, 2, 2, named(7));
    assert_fails_with(world_run(&world, (struct order_options){0}, &error), &error, "'m7' is sent twice");
    world_free(&world);
}

TEST(a_silent_host_is_named_and_left_behind_and_may_return)
{
    struct order_options options = {.live = true, .silence_ns = 50 * MILLISECOND};
    struct world world;
    struct error error;
    int64_t now = 100;

    world_init(&world, 2, 1);
    world.hosts[0].open = world.hosts[1].open = true;
    script_add(&world.hosts[1], 2, now);
    while (world.watermark_ns <= 200) {
        script_add(&world.hosts[0], 0, now += 10);
        assert_int_equal(world_run(&world, options, &error), SOURCE_WAIT);
        order_wait(world.order);
    }
    require(world.doubts.count, "no doubt");
    assert_contains(world.doubts.items[0].text, "h1 fell silent");
    assert_int_equal(world.doubts.items[0].from_ns, 100);

    script_add(&world.hosts[1], 2, 150);
    world.hosts[0].open = world.hosts[1].open = false;
    world_finish(&world);
    assert_int_equal(world.steps[2].count, 2);
    assert_contains(ARRAY_LAST(world.doubts).text, "h1");
    world_free(&world);
}

TEST(equal_names_on_two_hosts_do_not_collide)
{
    struct world world;

    world_init(&world, 2, 1);
    assert_string_equal(catalog_process_name(&world.catalog, 0), "a@h0");
    assert_int_equal(catalog_find_process(&world.catalog, "a"), ID_NONE);
    assert_string_equal(catalog_process_name(&world.catalog, 2), "a@h1");
    world_free(&world);
}

TEST(the_clock_bound_is_the_sum_of_the_two_worst_hosts)
{
    struct clock_bound bound;
    struct world world;
    struct error error;

    world_init(&world, 3, 1);
    assert_fails_with(clock_bound_of(&world.catalog, &bound, &error), &error, "host h0 has no clock bounds");
    catalog_note_clock(&world.catalog, &(struct clock_sample){0, CLOCK_EVIDENCE_CHRONY, 0, 30000});
    catalog_note_clock(&world.catalog, &(struct clock_sample){1, CLOCK_EVIDENCE_ADJTIMEX, 0, 1000});
    catalog_note_clock(&world.catalog, &(struct clock_sample){2, CLOCK_EVIDENCE_CHRONY, 0, 500000});
    catalog_note_clock(&world.catalog, &(struct clock_sample){2, CLOCK_EVIDENCE_CHRONY, 1, 2000});
    assert_ok(clock_bound_of(&world.catalog, &bound, &error), &error);
    assert_int_equal(bound.epsilon_ns, 530000);
    catalog_note_clock(&world.catalog, &(struct clock_sample){1, CLOCK_EVIDENCE_NONE, 2, 0});
    assert_fails_with(clock_bound_of(&world.catalog, &bound, &error), &error, "host h1's clock has no bound");
    world_free(&world);
}

TEST(a_host_with_two_recorders_counts_once_in_the_clock_bound)
{
    const struct {
        struct recorder second;
        int64_t epsilon_ns;
    } cases[] = {{{.uid = 1, .host = "a", .boot_id = "1"}, 31000},
                 {{.uid = 1, .host = "a", .boot_id = "2"}, 50000},
                 {{.uid = 1, .host = "a", .boot_id = "1", .clock_offset_ns = 5}, 50005}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct recorder recorders[] = {{.uid = 0, .host = "a", .boot_id = "1"},
                                             cases[i].second,
                                             {.uid = 2, .host = "b", .boot_id = "3"}};
        const int64_t errors_ns[] = {20000, 30000, 1000};
        struct catalog catalog = {0};
        struct clock_bound bound;
        struct error error;

        for (uint32_t id = 0; id < COUNT_OF(recorders); id++) {
            assert_ok(catalog_add_recorder(&catalog, &recorders[id], &error), &error);
            catalog_note_clock(&catalog, &(struct clock_sample){id, CLOCK_EVIDENCE_CHRONY, 0, errors_ns[id]});
        }
        assert_ok(clock_bound_of(&catalog, &bound, &error), &error);
        assert_int_equal(bound.epsilon_ns, cases[i].epsilon_ns);
        catalog_free(&catalog);
    }
}

TEST(one_groundless_sample_of_the_first_release_is_no_bound)
{
    const struct clock_sample groundless[] = {{0, CLOCK_EVIDENCE_CHRONY, 1, 0},
                                              {0, CLOCK_EVIDENCE_CHRONY, 1, 12},
                                              {0, CLOCK_EVIDENCE_ADJTIMEX, 1, 0},
                                              {0, CLOCK_EVIDENCE_ADJTIMEX, 1, 500000}};

    for (size_t i = 0; i < COUNT_OF(groundless); i++) {
        struct clock_bound bound;
        struct world world;
        struct error error;

        world_init(&world, 1, 1);
        catalog_note_clock(&world.catalog, &(struct clock_sample){0, CLOCK_EVIDENCE_CHRONY, 0, 3000000});
        catalog_note_clock(&world.catalog, &groundless[i]);
        catalog_note_clock(&world.catalog, &(struct clock_sample){0, CLOCK_EVIDENCE_CHRONY, 2, 4000000});
        assert_fails_with(clock_bound_of(&world.catalog, &bound, &error), &error, "has no bound");
        world_free(&world);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_skewed_runs_get_exactly_their_edges),
        cmocka_unit_test(a_receive_from_the_future_drags_the_hlc_and_not_the_physical_clock),
        cmocka_unit_test(a_message_received_too_early_contradicts_epsilon),
        cmocka_unit_test(it_does_so_even_after_the_receive_was_given_up_on),
        cmocka_unit_test(a_cycle_of_messages_is_an_error),
        cmocka_unit_test(one_id_sent_by_two_sources_is_an_error),
        cmocka_unit_test(a_silent_host_is_named_and_left_behind_and_may_return),
        cmocka_unit_test(equal_names_on_two_hosts_do_not_collide),
        cmocka_unit_test(the_clock_bound_is_the_sum_of_the_two_worst_hosts),
        cmocka_unit_test(a_host_with_two_recorders_counts_once_in_the_clock_bound),
        cmocka_unit_test(one_groundless_sample_of_the_first_release_is_no_bound),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
