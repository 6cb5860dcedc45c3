#include "support/unit.h"

#include "base/array.h"
#include "base/escape.h"
#include "base/map.h"
#include "base/names.h"
#include "base/nanos.h"
#include "base/nearest.h"
#include "base/number.h"
#include "base/rng.h"

static int64_t parsed(const char *text)
{
    struct error error;
    int64_t ns = -1;

    assert_ok(duration_parse(text, &ns, &error), &error);
    return ns;
}

TEST(durations_are_parsed_exactly)
{
    assert_int_equal(parsed("0"), 0);
    assert_int_equal(parsed("1.5s"), 1500 * MILLISECOND);
    assert_int_equal(parsed("-3ms"), -3 * MILLISECOND);
    assert_int_equal(parsed("+0.001us"), 1);
    assert_int_equal(parsed("2h"), 7200 * SECOND);
    assert_int_equal(parsed("9007199254740993ns"), INT64_C(9007199254740993));
}

TEST(bad_durations_name_the_cause)
{
    struct error error;
    int64_t ns;

    assert_fails_with(duration_parse("10", &ns, &error), &error, "units");
    assert_fails_with(duration_parse("ms", &ns, &error), &error, "not a duration");
    assert_fails_with(duration_parse("0.5ns", &ns, &error), &error, "whole number");
    assert_fails_with(duration_parse("99999999h", &ns, &error), &error, "too long");
}

TEST(times_are_shown_briefly)
{
    assert_string_equal(duration_text(0).text, "0 ns");
    assert_string_equal(duration_text(100).text, "100 ns");
    assert_string_equal(duration_text(4200000).text, "4.2 ms");
    assert_string_equal(duration_text(-123456).text, "-123.4 us");
    assert_string_equal(duration_text(36000 * SECOND).text, "36000 s");
    assert_string_equal(instant_text(45).text, "t=45");
    assert_string_equal(instant_text(1700000000 * SECOND + 5).text, "2023-11-14T22:13:20.000000005Z");
}

TEST(numbers_are_taken_whole_or_not_at_all)
{
    int64_t value;

    assert_true(number_parse("-0x10", &value) && value == -16);
    assert_true(number_parse("010", &value) && value == 10);
    assert_false(number_parse("12x", &value));
    assert_false(number_parse(" 1", &value));
    assert_false(number_parse("9223372036854775808", &value));
}

TEST(a_map_agrees_with_an_array_under_churn)
{
    uint64_t expected[500];
    struct map map = {0};
    struct rng rng = {1};

    memset(expected, 0xff, sizeof(expected));
    for (uint64_t round = 0; round < 100000; round++) {
        uint64_t key = rng_below(&rng, COUNT_OF(expected));
        bool put = rng_chance(&rng, 0.5);

        assert_int_equal(map_get(&map, key % 7, key), expected[key]);
        assert_int_equal(put ? map_put(&map, key % 7, key, round) : map_remove(&map, key % 7, key),
                         expected[key]);
        expected[key] = put ? round : MAP_ABSENT;
    }
    map_free(&map);
}

TEST(a_ring_keeps_its_order_while_it_grows)
{
    RING(size_t) ring = {0};

    for (size_t i = 0; i < 1000; i++) {
        *RING_ADD(ring) = i;
        ring.head += i % 3 == 0;
        for (size_t number = ring.head; number < ring.tail; number++)
            assert_int_equal(RING_AT(ring, number), number);
    }
    RING_FREE(ring);
}

TEST(names_are_numbered_once)
{
    struct names names = {0};

    assert_int_equal(names_add(&names, "leader", 6), 0);
    assert_int_equal(names_add(&names, "leader", 4), 1);
    assert_int_equal(names_add(&names, "lead", 4), 1);
    assert_int_equal(names_find(&names, "term", 4), NAME_NONE);
    names_free(&names);
}

TEST(the_nearest_name_forgives_a_swap)
{
    struct nearest nearest = {.wanted = "laeder"};

    nearest_offer(&nearest, "ladders");
    nearest_offer(&nearest, "leader");
    nearest_offer(&nearest, "term");
    assert_string_equal(nearest.best, "leader");
    assert_int_equal(nearest.distance, 1);
}

TEST(hostile_names_stay_text)
{
    char text[128] = {0};
    FILE *out = fmemopen(text, sizeof(text), "w");

    escape_json(out, "é\"\n\xff");
    escape_terminal(out, " é\x1b[2J\xc2\x9b");
    fclose(out);
    assert_string_equal(text, "\"é\\\"\\u000a\\ufffd\" é\\x1b[2J\\xc2\\x9b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_are_parsed_exactly),
        cmocka_unit_test(bad_durations_name_the_cause),
        cmocka_unit_test(times_are_shown_briefly),
        cmocka_unit_test(numbers_are_taken_whole_or_not_at_all),
        cmocka_unit_test(a_map_agrees_with_an_array_under_churn),
        cmocka_unit_test(a_ring_keeps_its_order_while_it_grows),
        cmocka_unit_test(names_are_numbered_once),
        cmocka_unit_test(the_nearest_name_forgives_a_swap),
        cmocka_unit_test(hostile_names_stay_text),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
