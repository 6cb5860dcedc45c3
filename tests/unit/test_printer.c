#include "support/unit.h"

#include "base/nanos.h"
#include "report/draft.h"
#include "report/printer.h"

enum {
    PROCESSES = 1000
};

/* The paper's figure 1(a), on the first and the last of many processes: v holds from 45 to 49, and from 55.
 */
struct stage {
    struct catalog catalog;
    struct predicate *predicate;
    struct property property;
    struct witness_value values[PROCESSES];
    struct witness_state states[PROCESSES];
    struct finding finding;
    struct result result;
    struct order_totals totals;
    struct coverage_report coverage;
    struct summary summary;
    struct doubt doubt;
    struct printer printer;
    struct draft draft;
    char *printed;
};

static int set_stage(void **state)
{
    struct stage *stage = *state = NEW(struct stage);
    struct error error;

    assert_ok(predicate_parse("count(v) >= 2", &stage->predicate, &error), &error);
    assert_ok(catalog_add_variable(&stage->catalog, "v", 1, &error), &error);
    assert_ok(catalog_add_site(&stage->catalog, &(struct site){.where = "enter"}, &error), &error);
    for (size_t i = 0; i < PROCESSES; i++) {
        char name[16];

        snprintf(name, sizeof(name), "p%zu", i);
        assert_ok(catalog_add_process(&stage->catalog,
                                      &(struct process){.given_name = name, .recorder = ID_NONE}, &error),
                  &error);
        stage->values[i] = (struct witness_value){.since_ns = TIME_MIN, .site = ID_NONE};
        stage->states[i] = (struct witness_state){0, TIME_MIN, TIME_MAX, .values = &stage->values[i], 1};
    }
    stage->values[0] = (struct witness_value){0, 1, 1, 45, .site = 0};
    stage->values[PROCESSES - 1] = (struct witness_value){0, 1, 2, 55, .site = 0};
    stage->states[0] = (struct witness_state){1, 45, 49, true, false, &stage->values[0], 1};
    stage->states[PROCESSES - 1] =
        (struct witness_state){2, 55, 59, true, false, &stage->values[PROCESSES - 1], 1};
    stage->property.predicate = stage->predicate;
    stage->finding = (struct finding){6, 55, 59, .states = stage->states, PROCESSES};
    stage->result = (struct result){.property = &stage->property, .finding = &stage->finding, .number = 1};
    stage->totals = (struct order_totals){.events = 12345, .first_ns = 45, .last_ns = 60};
    stage->summary =
        (struct summary){.epsilon_ns = 6, .totals = &stage->totals, .coverage = &stage->coverage};
    stage->doubt = doubt_make(DOUBT_LOST, 0, 40, 50, "p0 lost 3 events");
    stage->printer.catalog = &stage->catalog;
    return 0;
}

static int clear_stage(void **state)
{
    struct stage *stage = *state;

    predicate_free(stage->predicate);
    catalog_free(&stage->catalog);
    free(stage->printed);
    free(stage);
    return 0;
}

static const struct printer *begin(struct stage *stage)
{
    free(stage->printed);
    stage->printer.out = draft_open(&stage->draft);
    return &stage->printer;
}

static const char *end(struct stage *stage)
{
    return stage->printed = draft_close(&stage->draft);
}

static const char *result_of(struct stage *stage)
{
    printer_result(begin(stage), &stage->result);
    return end(stage);
}

static const char *summary_of(struct stage *stage)
{
    printer_summary(begin(stage), &stage->summary);
    return end(stage);
}

static const char *margin_of(struct stage *stage, const struct result *result)
{
    printer_margin(begin(stage), &stage->property, result, &stage->summary);
    return end(stage);
}

static void expect(const char *text, const char *part)
{
    assert_contains(text, part);
}

static void expect_no(const char *text, const char *part)
{
    require(!strstr(text, part), "'%s' is in: %s", part, text);
}

TEST(a_finding_names_only_the_processes_that_matter)
{
    assert_string_equal(
        result_of(*state),
        "violation 1 (latent): count(v) >= 2\n"
        "  p0    v = 1 since t=45, set by enter\n"
        "  p999  v = 1 since t=55, set by enter\n"
        "  It takes a skew of 6 ns. By the clocks it lasted no time: p0 left its state that long before p999 "
        "entered its own, at t=55, but no message orders the two.\n\n");
}

TEST(when_all_matter_the_two_that_set_the_skew_are_among_the_few_shown)
{
    struct stage *stage = *state;

    for (size_t i = 0; i < PROCESSES; i++)
        stage->states[i].matters = true;
    expect(result_of(stage), "  p6    v = 0 not set yet\n  p999  v = 1 since t=55, set by enter\n"
                             "  and 992 more processes\n");
}

TEST(the_last_messages_are_shown_with_the_first_that_came_too_late)
{
    struct stage *stage = *state;
    const struct exchange exchanges[] = {
        {0, 999, 1, 1, 45, 47}, {5, 999, 1, 1, 45, 47}, {0, 999, 1, 3, 45, 61},
        {0, 999, 2, 4, 50, 62}, {0, 999, 3, 5, 51, 63},
    };

    stage->result.exchanges = exchanges;
    stage->result.exchange_count = COUNT_OF(exchanges);
    expect(result_of(stage), "    1  p0 -> p999, sent t=45, received t=47\n"
                             "    2  p0 -> p999, sent t=45, received t=61 (in flight)\n"
                             "    3  p0 -> p999, sent t=50, received t=62 (afterwards)\n\n");
}

TEST(the_diagram_puts_the_gap_between_the_bands)
{
    struct stage *stage = *state;

    stage->printer =
        (struct printer){.catalog = &stage->catalog, .terminal = true, .columns = 40, .ascii = true};
    expect(result_of(stage), "  p0    --------====O-----------------\n"
                             "  p999  ------------------O====-------\n"
                             "                    |-----| 6 ns\n");
}

TEST(the_diagram_survives_the_ends_of_time_at_any_width)
{
    static const int64_t times[] = {TIME_MIN + 1, -1, 0, 1, TIME_MAX - 1};
    struct stage *stage = *state;

    for (unsigned columns = 20; columns < 130; columns += 13) {
        for (size_t i = 0; i < COUNT_OF(times) * COUNT_OF(times); i++) {
            int64_t last_ns = times[i % COUNT_OF(times)];
            int64_t first_ns = times[i / COUNT_OF(times)];

            stage->printer =
                (struct printer){.catalog = &stage->catalog, .terminal = true, .columns = columns};
            stage->states[0].first_ns = stage->values[0].since_ns = TIME_MIN + 1;
            stage->states[0].last_ns = last_ns;
            stage->states[999].first_ns = stage->values[999].since_ns = first_ns;
            stage->states[999].last_ns = TIME_MAX;
            stage->finding.skew_ns = first_ns > last_ns ? time_sub(first_ns, last_ns) : 0;
            (columns < 40 ? expect_no : expect)(result_of(stage), "●");
        }
    }
}

TEST(only_a_new_finding_without_a_doubt_is_a_violation_line)
{
    struct stage *stage = *state;

    stage->printer.format = FORMAT_JSON;
    expect(result_of(stage), "{\"type\":\"violation\",\"skew_ns\":6,");
    stage->result.doubt = &stage->doubt;
    expect(result_of(stage), "{\"type\":\"suspect\",");
    expect(stage->printed, "\"doubt\":{\"cause\":\"lost\",\"proc\":\"p0\",\"from_ns\":40,\"to_ns\":50,");
    stage->result.revised = true;
    expect(result_of(stage), "{\"type\":\"revision\",");
}

TEST(a_process_that_came_after_the_finding_is_in_its_snapshot)
{
    struct stage *stage = *state;

    stage->printer.format = FORMAT_JSON;
    stage->finding.state_count = 2;
    expect(result_of(stage), "\"p999\":{\"events\":0,\"values\":{},");
}

TEST(the_word_clean_is_kept_for_that_verdict)
{
    struct stage *stage = *state;
    const struct property_summary each[] = {{&stage->property, .verdict = VERDICT_CLEAN},
                                            {&stage->property, .verdict = VERDICT_INCONCLUSIVE}};

    expect(summary_of(stage), "verdict: clean");
    expect(stage->printed, "12,345 events of 1,000 processes");
    stage->summary.properties = each;
    stage->summary.property_count = COUNT_OF(each);
    stage->summary.verdict = VERDICT_VIOLATION;
    expect_no(summary_of(stage), "clean");
    stage->summary.verdict = VERDICT_INCONCLUSIVE;
    expect_no(summary_of(stage), "clean");
}

TEST(the_summary_names_untraced_peers)
{
    struct stage *stage = *state;
    const struct peer peers[] = {{"tcp 10.0.0.7:6379", 3, 1, 2}, {"udp 10.0.0.8:53", 4, 1, 0}};

    stage->totals.peers = peers;
    stage->totals.peer_count = COUNT_OF(peers);
    expect(summary_of(stage), "untraced peers: tcp 10.0.0.7:6379 with p3; udp 10.0.0.8:53 with p4\n");
    stage->printer.format = FORMAT_JSON;
    expect(summary_of(stage),
           "[{\"peer\":\"tcp 10.0.0.7:6379\",\"proc\":\"p3\",\"sends\":1,\"receives\":2},");
}

TEST(a_rare_cause_is_not_hidden_by_many_doubts)
{
    struct stage *stage = *state;
    struct doubt doubts[40];

    for (size_t i = 0; i < COUNT_OF(doubts); i++)
        doubts[i] = stage->doubt;
    doubts[39] = doubt_make(DOUBT_BROKEN_OFF, ID_NONE, 70, TIME_MAX, "it broke off");
    stage->summary.doubts = doubts;
    stage->summary.doubt_count = COUNT_OF(doubts);
    expect(summary_of(stage), "doubt: it broke off (from t=70 to the end)\n  and 33 more doubts\n");
}

TEST(a_margin_is_safe_only_below_itself)
{
    struct stage *stage = *state;

    expect(margin_of(stage, &stage->result),
           "safe while clocks agree within 5 ns; the bad state is possible from a skew of 6 ns on");
    stage->finding.skew_ns = 4200001;
    expect(margin_of(stage, &stage->result),
           "within 4.2 ms; the bad state is possible from a skew of 4.200001 ms on");
    stage->finding.skew_ns = 0;
    expect(margin_of(stage, &stage->result), "was observed");
    expect(margin_of(stage, NULL), "at any skew");
}

TEST(a_margin_promises_nothing_that_doubts_or_messages_deny)
{
    struct stage *stage = *state;

    stage->totals.least_epsilon_ns = 6;
    expect_no(margin_of(stage, &stage->result), "safe");
    stage->totals.least_epsilon_ns = 0;
    stage->summary.doubts = &stage->doubt;
    stage->summary.doubt_count = 1;
    expect_no(margin_of(stage, &stage->result), "safe");
    expect(margin_of(stage, NULL), "margin unknown");
    expect(stage->printed, "p0 lost 3 events (from t=40 to t=50)");
    stage->printer.format = FORMAT_JSON;
    expect(margin_of(stage, NULL), "\"margin_ns\":null,\"conclusive\":false");
}

TEST(an_event_names_its_peer_and_is_a_trace_line)
{
    struct stage *stage = *state;
    struct endpoint endpoint = {.transport = TRANSPORT_TCP, .remote = {{[10] = 255, 255, 10, 0, 0, 7}, 6379}};
    struct event event = {.flags = EVENT_HAS_T | EVENT_RECEIVE,
                          .t_ns = 50,
                          .assignment_count = 1,
                          .assignments = &(struct assignment){.value = -3, .variable = 0},
                          .receive = {&endpoint, 0, 1400}};
    struct step step = {&event, 2, {50, 0}, {51, 1}, {.process = 4, .index = 9}};

    printer_step(begin(stage), &step);
    expect(end(stage), "receive 1,400 bytes, tcp 10.0.0.7:6379 from p4  v = -3  (enter)\n");
    stage->printer.format = FORMAT_JSON;
    printer_step(begin(stage), &step);
    assert_string_equal(end(stage),
                        "{\"type\":\"event\",\"proc\":\"p0\",\"t\":50,\"hlc\":[51,1],\"set\":{\"v\":-3},"
                        "\"site\":\"enter\",\"recv\":\"p4#9\"}\n");
}

#define STAGED(test) cmocka_unit_test_setup_teardown(test, set_stage, clear_stage)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STAGED(a_finding_names_only_the_processes_that_matter),
        STAGED(when_all_matter_the_two_that_set_the_skew_are_among_the_few_shown),
        STAGED(the_last_messages_are_shown_with_the_first_that_came_too_late),
        STAGED(the_diagram_puts_the_gap_between_the_bands),
        STAGED(the_diagram_survives_the_ends_of_time_at_any_width),
        STAGED(only_a_new_finding_without_a_doubt_is_a_violation_line),
        STAGED(a_process_that_came_after_the_finding_is_in_its_snapshot),
        STAGED(the_word_clean_is_kept_for_that_verdict),
        STAGED(the_summary_names_untraced_peers),
        STAGED(a_rare_cause_is_not_hidden_by_many_doubts),
        STAGED(a_margin_is_safe_only_below_itself),
        STAGED(a_margin_promises_nothing_that_doubts_or_messages_deny),
        STAGED(an_event_names_its_peer_and_is_a_trace_line),
    };

    return cmocka_run_group_tests_name("printer", tests, NULL, NULL);
}
