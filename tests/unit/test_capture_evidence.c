#include "support/unit.h"

#include "base/array.h"
#include "capture/daemons/daemons.h"
#include "capture/evidence.h"

#include <sys/eventfd.h>
#include <unistd.h>

#define TRACKING_OF(reference, offset, leap)                                                                 \
    reference ",3,1800000000.123456789," offset ",0.000001000,0.000002000,-1.500,0.001,0.020,"               \
              "0.004000000,0.000300000,64.2," leap "\n"
#define TRACKING(offset, leap) TRACKING_OF("0A4D0001,10.77.0.1", offset, leap)

#define VARIABLES(leap, stratum, reference)                                                                  \
    "leap=" leap ", stratum=" stratum ", rootdelay=8.000, rootdisp=2.500,\r\nrefid=" reference               \
    ", peer=17767, offset=-0.500000\r\n"

#define EXCHANGE(reference, times)                                                                           \
    "v (uuuuittayttttbtt) 0 4 4 2 -23 10000 1000 4 " reference " " times " false 7 250\n"

#define DATA_SETS(state, stamping, accuracy, traceable)                                                      \
    "sending: GET PORT_PROPERTIES_NP\n"                                                                      \
    "\t020000.fffe.000001-1 seq 0 RESPONSE MANAGEMENT PORT_PROPERTIES_NP \n"                                 \
    "\t\tportState               MASTER\n\t\ttimestamping            SOFTWARE\n"                             \
    "\t\tportState               " state "\n\t\ttimestamping            " stamping "\n"                      \
    "\t\tgm.ClockAccuracy                      " accuracy "\n\t\ttimeTraceable         " traceable "\n"      \
    "\t\tmeanPathDelay    9000.0\n\t\tmaster_offset              -2000\n"                                    \
    "\t\tingress_time               5000000000\n"

#define assert_bound(sample, source, expected_ns)                                                            \
    do {                                                                                                     \
        assert_int_equal((sample).evidence, source);                                                         \
        assert_int_equal((sample).error_ns, expected_ns);                                                    \
        assert_null(clock_sample_flaw(&(sample)));                                                           \
    } while (0)

#define assert_refused(sample, reason)                                                                       \
    do {                                                                                                     \
        assert_int_equal((sample).evidence, reason);                                                         \
        assert_non_null(clock_sample_flaw(&(sample)));                                                       \
    } while (0)

TEST(chronys_bound_is_offset_plus_dispersion_plus_half_the_delay)
{
    struct clock_sample sample;

    assert_true(chronyd_read(TRACKING("-0.000050000", "Normal"), &sample));
    assert_bound(sample, CLOCK_EVIDENCE_CHRONY, (50 + 300 + 2000) * MICROSECOND);
    assert_true(chronyd_read(TRACKING("0.000000001", "Insert second"), &sample));
    assert_bound(sample, CLOCK_EVIDENCE_CHRONY, 2300 * MICROSECOND + 1);
    assert_true(
        chronyd_read("50484330,PHC0,1,1.0,0.000000002,0,0,0,0,0,0.0,0.000000090,1.0,Normal\n", &sample));
    assert_bound(sample, CLOCK_EVIDENCE_CHRONY, CLOCK_ERROR_LEAST_NS);
}

TEST(chrony_with_no_source_gives_no_bound)
{
    struct clock_sample sample;

    assert_true(chronyd_read(TRACKING("0.000000000", "Not synchronised"), &sample));
    assert_refused(sample, CLOCK_EVIDENCE_NONE);
    assert_true(chronyd_read(TRACKING_OF("7F7F0101,", "0.000020000", "Normal"), &sample));
    assert_refused(sample, CLOCK_EVIDENCE_LOCAL);
}

TEST(ntpds_bound_needs_a_source)
{
    static const char *const local[] = {VARIABLES("0", "5", "127.0.0.1"), VARIABLES("0", "1", "LOOP"),
                                        VARIABLES("0", "1", "LOCL"), VARIABLES("0", "11", "127.127.1.0")};
    struct clock_sample sample;

    assert_true(ntpd_read(VARIABLES("1", "1", "GPS"), &sample));
    assert_bound(sample, CLOCK_EVIDENCE_NTPD, 7 * MILLISECOND);
    assert_true(ntpd_read(VARIABLES("3", "16", "INIT"), &sample));
    assert_refused(sample, CLOCK_EVIDENCE_NONE);
    for (size_t i = 0; i < COUNT_OF(local); i++) {
        assert_true(ntpd_read(local[i], &sample));
        assert_refused(sample, CLOCK_EVIDENCE_LOCAL);
    }
}

TEST(timesyncds_bound_is_the_longer_transit_the_root_distance_and_the_drift_since)
{
    struct clock_sample sample;

    assert_true(timesyncd_read(EXCHANGE("10 0 0 9", "995900 1000900 1001000 1000000"), 11 * SECOND, &sample));
    assert_bound(sample, CLOCK_EVIDENCE_TIMESYNCD, (5 + 6 + 5) * MILLISECOND);
    assert_true(timesyncd_read(EXCHANGE("10 0 0 9", "995900 992900 993000 1000000"), SECOND, &sample));
    assert_bound(sample, CLOCK_EVIDENCE_TIMESYNCD, (7 + 6) * MILLISECOND);
    assert_true(timesyncd_read(EXCHANGE("76 79 67 76", "995900 992900 993000 1000000"), SECOND, &sample));
    assert_refused(sample, CLOCK_EVIDENCE_LOCAL_SERVER);
    assert_false(timesyncd_read(EXCHANGE("0 0 0 0", "0 18444535084909551616 18444535084909551616 0"), SECOND,
                                &sample));
}

TEST(ptp4ls_bound_is_offset_delay_the_grandmasters_accuracy_and_the_drift_since)
{
    struct clock_sample sample;

    assert_true(ptp4l_read(DATA_SETS("SLAVE", "SOFTWARE", "0x21", "1"), 6 * SECOND, &sample));
    assert_bound(sample, CLOCK_EVIDENCE_PTP4L, 2000 + 9000 + 100 + 500 * MICROSECOND);
    assert_true(ptp4l_read(DATA_SETS("SLAVE", "SOFTWARE", "0x2a", "1"), 5 * SECOND, &sample));
    assert_bound(sample, CLOCK_EVIDENCE_PTP4L, 11000 + 2500 * MICROSECOND);
    assert_true(ptp4l_read(DATA_SETS("SLAVE", "SOFTWARE", "0x30", "1"), 5 * SECOND, &sample));
    assert_bound(sample, CLOCK_EVIDENCE_PTP4L, 11000 + 10 * SECOND);
}

TEST(ptp4l_gives_no_bound_unless_it_ties_the_system_clock_to_true_time)
{
    const struct {
        const char *answer;
        enum clock_evidence reason;
    } cases[] = {
        {DATA_SETS("LISTENING", "SOFTWARE", "0x21", "1"), CLOCK_EVIDENCE_NONE},
        {DATA_SETS("SLAVE", "SOFTWARE", "0xfe", "1"), CLOCK_EVIDENCE_LOCAL_SERVER},
        {DATA_SETS("SLAVE", "SOFTWARE", "0x21", "0"), CLOCK_EVIDENCE_LOCAL_SERVER},
        {DATA_SETS("SLAVE", "HARDWARE", "0x21", "1"), CLOCK_EVIDENCE_PTP_HARDWARE},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct clock_sample sample;

        assert_true(ptp4l_read(cases[i].answer, 6 * SECOND, &sample));
        assert_refused(sample, cases[i].reason);
    }
}

TEST(other_output_is_not_taken_for_an_answer)
{
    static const char *const answers[] = {
        "",
        "506 Cannot talk to daemon\n",
        TRACKING("nan", "Normal"),
        TRACKING("1e300", "Normal"),
        TRACKING("", "Normal"),
        "leap=0, stratum=2, rootdelay=8.000, rootdisp",
        "v (uuuuittayttttbtt) 0 4 4 2 -23 10000",
        "sending: GET TIME_STATUS_NP\n\t\tmaster_offset              0\n",
    };
    struct clock_sample sample;

    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        assert_false(chronyd_read(answers[i], &sample));
        assert_false(ntpd_read(answers[i], &sample));
        assert_false(timesyncd_read(answers[i], 0, &sample));
        assert_false(ptp4l_read(answers[i], 0, &sample));
    }
}

TEST(a_client_that_hangs_is_given_up_with_its_half_answer)
{
    const char *const hangs[] = {"sh", "-c", "echo half; exec sleep 1000", NULL};
    int cancelled = eventfd(1, EFD_CLOEXEC);
    struct answer answer;

    inquiry_run(&(struct inquiry){time_now(CLOCK_MONOTONIC) + 100 * MILLISECOND, -1}, hangs, &answer);
    assert_string_equal(answer.text, "");

    int64_t far_ns = time_now(CLOCK_MONOTONIC) + 2000 * SECOND;

    inquiry_run(&(struct inquiry){far_ns, cancelled}, hangs, &answer);
    assert_string_equal(answer.text, "");
    inquiry_run(&(struct inquiry){far_ns, -1}, (const char *[]){"echo", "whole", NULL}, &answer);
    assert_string_equal(answer.text, "whole\n");
    close(cancelled);
}

TEST(adjtimex_adds_the_offset_in_its_own_unit)
{
    struct clock_sample sample;

    evidence_from_adjtimex(&(struct timex){.maxerror = 1501, .offset = -20}, TIME_OK, &sample);
    assert_bound(sample, CLOCK_EVIDENCE_ADJTIMEX, 1521 * MICROSECOND);
    evidence_from_adjtimex(
        &(struct timex){.maxerror = 7500, .esterror = 80, .offset = 20, .status = STA_NANO}, TIME_OK,
        &sample);
    assert_bound(sample, CLOCK_EVIDENCE_ADJTIMEX, 7500 * MICROSECOND + 20);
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
        assert_refused(sample, CLOCK_EVIDENCE_NONE);
    }
}

TEST(a_maximum_error_that_a_daemon_zeroed_is_no_bound_however_it_has_grown)
{
    for (long seconds = 0; seconds < 2048; seconds++) {
        struct timex timesyncd = {.maxerror = 500 * seconds, .offset = 12345, .status = STA_PLL | STA_NANO};
        struct timex linuxptp = {.maxerror = 500 * seconds, .esterror = 16000000};
        struct clock_sample sample;

        evidence_from_adjtimex(&timesyncd, TIME_OK, &sample);
        assert_refused(sample, CLOCK_EVIDENCE_NO_FIGURE);
        evidence_from_adjtimex(&linuxptp, TIME_OK, &sample);
        assert_refused(sample, CLOCK_EVIDENCE_NO_FIGURE);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chronys_bound_is_offset_plus_dispersion_plus_half_the_delay),
        cmocka_unit_test(chrony_with_no_source_gives_no_bound),
        cmocka_unit_test(ntpds_bound_needs_a_source),
        cmocka_unit_test(timesyncds_bound_is_the_longer_transit_the_root_distance_and_the_drift_since),
        cmocka_unit_test(ptp4ls_bound_is_offset_delay_the_grandmasters_accuracy_and_the_drift_since),
        cmocka_unit_test(ptp4l_gives_no_bound_unless_it_ties_the_system_clock_to_true_time),
        cmocka_unit_test(other_output_is_not_taken_for_an_answer),
        cmocka_unit_test(a_client_that_hangs_is_given_up_with_its_half_answer),
        cmocka_unit_test(adjtimex_adds_the_offset_in_its_own_unit),
        cmocka_unit_test(an_unsynchronised_kernel_gives_no_bound),
        cmocka_unit_test(a_maximum_error_that_a_daemon_zeroed_is_no_bound_however_it_has_grown),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
