/* What the counters prove about probe runs that the kernel skipped. */
#include "support/unit.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "capture/roster/skips.h"
#include "trace/catalog.h"
#include "trace/doubt.h"

/* Writes go on between the three readings, and some are skipped. */
static void skipped_writes_are_counted_exactly_and_lie_in_their_doubts(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct rng rng = {seed};
        struct skips skips = {0};
        ARRAY(int64_t) skipped = {0};
        uint64_t writes = 0, runs = 0, found = 0;
        int64_t now_ns = 0;

        for (int look = 0; look <= 20; look++) {
            struct skip_counts counts = {0};
            uint64_t *into[] = {&counts.watch_runs_before, &counts.watched_writes, &counts.watch_runs_after};
            int64_t began_ns = 0, from_ns;

            for (size_t step = 0; step < COUNT_OF(into); step++) {
                for (uint64_t n = look < 20 ? rng_below(&rng, 4) : 0; n; n--, writes++, now_ns++) {
                    if (rng_below(&rng, 8) < seed % 3)
                        ARRAY_PUSH(skipped, now_ns);
                    else
                        runs++;
                }
                began_ns = step ? began_ns : now_ns;
                *into[step] = step == 1 ? writes : runs;
            }

            uint64_t fresh = skips_take_writes(&skips, &counts, began_ns, &from_ns);

            assert_true(found + fresh <= skipped.count);
            assert_true(!fresh || (skipped.items && from_ns <= skipped.items[found]));
            found += fresh;
        }
        assert_int_equal(found, skipped.count);
        ARRAY_FREE(skipped);
    }
}

static void a_skipped_probe_of_life_is_a_doubt_once(void **state)
{
    struct skips skips = {0};
    struct catalog catalog = {0};
    struct skip_counts counts = {0};
    struct doubt doubt;

    (void)state;
    assert_false(skips_take_runs(&skips, &counts, SECOND, false, &catalog, &doubt));
    counts.runs.of_core = 2;
    assert_true(skips_take_runs(&skips, &counts, 2 * SECOND, false, &catalog, &doubt));
    assert_true(doubt.from_ns == SECOND && doubt.to_ns == TIME_MAX);
    assert_false(skips_take_runs(&skips, &counts, 3 * SECOND, true, &catalog, &doubt));
    assert_int_equal(catalog.notices.count, 0);
    catalog_free(&catalog);
}

static void lost_messages_are_a_warning_when_they_begin_and_at_the_end(void **state)
{
    struct skips skips = {0};
    struct catalog catalog = {0};
    struct skip_counts counts = {.untracked = 5};
    struct doubt doubt;

    (void)state;
    for (int second = 1; second <= 9; second++) {
        counts.runs.of_modules = second;
        assert_false(skips_take_runs(&skips, &counts, second * SECOND, second == 9, &catalog, &doubt));
    }
    assert_int_equal(catalog.notices.count, 3);
    assert_non_null(strstr(catalog.notices.items[0].text, ": 1 so far"));
    assert_non_null(strstr(catalog.notices.items[1].text, "table: 5 so far"));
    assert_non_null(strstr(catalog.notices.items[2].text, ": 9 in all"));
    catalog_free(&catalog);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(skipped_writes_are_counted_exactly_and_lie_in_their_doubts),
        cmocka_unit_test(a_skipped_probe_of_life_is_a_doubt_once),
        cmocka_unit_test(lost_messages_are_a_warning_when_they_begin_and_at_the_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
