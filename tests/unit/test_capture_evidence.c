#include "support/unit.h"

#include "base/nanos.h"
#include "capture/evidence.h"

#define TRACKING(offset, leap)                                                                               \
    "0A4D0001,10.77.0.1,3,1800000000.123456789," offset ",0.000001000,0.000002000,-1.500,0.001,0.020,"       \
    "0.004000000,0.000300000,64.2," leap "\n"

TEST(chronys_bound_is_offset_plus_dispersion_plus_half_the_delay)
{
    struct clock_sample sample;

    assert_true(evidence_from_chrony(TRACKING("-0.000050000", "Normal"), &sample));
    assert_int_equal(sample.evidence, CLOCK_EVIDENCE_CHRONY);
    assert_int_equal(sample.error_ns, (50 + 300 + 2000) * MICROSECOND);
    assert_true(evidence_from_chrony(TRACKING("0.000000001", "Insert second"), &sample));
    assert_int_equal(sample.error_ns, 2300 * MICROSECOND + 1);
}

TEST(an_unsynchronised_chrony_gives_no_bound)
{
    struct clock_sample sample;

    assert_true(evidence_from_chrony(TRACKING("0.000000000", "Not synchronised"), &sample));
    assert_int_equal(sample.evidence, CLOCK_EVIDENCE_NONE);
}

TEST(other_output_is_not_taken_for_an_answer)
{
    struct clock_sample sample;

    assert_false(evidence_from_chrony("", &sample));
    assert_false(evidence_from_chrony("506 Cannot talk to daemon\n", &sample));
    assert_false(evidence_from_chrony(TRACKING("nan", "Normal"), &sample));
    assert_false(evidence_from_chrony(TRACKING("", "Normal"), &sample));
}

TEST(adjtimex_adds_the_offset_in_its_own_unit)
{
    struct clock_sample sample;

    evidence_from_adjtimex(&(struct timex){.maxerror = 1500, .offset = -20}, TIME_OK, &sample);
    assert_int_equal(sample.evidence, CLOCK_EVIDENCE_ADJTIMEX);
    assert_int_equal(sample.error_ns, 1520 * MICROSECOND);
    evidence_from_adjtimex(&(struct timex){.maxerror = 1500, .offset = 20, .status = STA_NANO}, TIME_OK,
                           &sample);
    assert_int_equal(sample.error_ns, 1500 * MICROSECOND + 20);
}

TEST(an_unsynchronised_kernel_gives_no_bound)
{
    const struct {
        struct timex timex;
        int state;
    } cases[] = {
        {{.status = STA_UNSYNC}, TIME_OK}, {{0}, TIME_ERROR}, {{0}, -1}, {{.maxerror = 16000000}, TIME_OK}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct clock_sample sample = {.evidence = CLOCK_EVIDENCE_CHRONY};

        evidence_from_adjtimex(&cases[i].timex, cases[i].state, &sample);
        assert_int_equal(sample.evidence, CLOCK_EVIDENCE_NONE);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chronys_bound_is_offset_plus_dispersion_plus_half_the_delay),
        cmocka_unit_test(an_unsynchronised_chrony_gives_no_bound),
        cmocka_unit_test(other_output_is_not_taken_for_an_answer),
        cmocka_unit_test(adjtimex_adds_the_offset_in_its_own_unit),
        cmocka_unit_test(an_unsynchronised_kernel_gives_no_bound),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
