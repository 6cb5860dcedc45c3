/* The detector over time: long traces, live pushes, a growing catalog, and memory. */
#include "support/unit.h"

#include "support/toy.h"

#include "base/nanos.h"
#include "detect/window/timeline.h"

#include <inttypes.h>

struct rig {
    struct toy toy;
    struct predicate *predicate;
    struct detector *detector;
    size_t pushed;
};

static void rig_start(struct rig *rig, const char *text, struct detector_options options)
{
    struct error error;

    rig->pushed = 0;
    assert_ok(predicate_parse(text, &rig->predicate, &error), &error);
    assert_ok(detector_new(&rig->toy.catalog, rig->predicate, &options, &rig->detector, &error), &error);
}

/* Pushes what has been added to the trace since the last time. */
static void rig_push(struct rig *rig, int64_t watermark_ns)
{
    struct step_batch batch = toy_batch(&rig->toy, rig->pushed, rig->toy.events.count);
    struct error error;

    batch.watermark_ns = watermark_ns;
    assert_ok(detector_push(rig->detector, &batch, &error), &error);
    free((struct step *)batch.steps);
    rig->pushed = rig->toy.events.count;
}

static void rig_finish(struct rig *rig)
{
    struct error error;

    assert_ok(detector_finish(rig->detector, &error), &error);
}

static const struct finding *rig_open(struct rig *rig)
{
    const struct finding *open = detector_open_finding(rig->detector, 0);

    require(open, "no finding is open");
    return open;
}

static size_t rig_warnings(struct rig *rig)
{
    struct warnings warnings = {0};

    detector_warn(rig->detector, &warnings);

    size_t count = warnings.texts.count;

    warnings_free(&warnings);
    return count;
}

static void rig_free(struct rig *rig)
{
    detector_free(rig->detector);
    predicate_free(rig->predicate);
    toy_free(&rig->toy);
}

static struct toy_event *set_v(struct toy *toy, uint32_t process, int64_t l, int64_t value)
{
    return toy_set(toy_add(toy, process, l), TOY_V, value);
}

/* -1 if there is no finding. */
static int64_t figure_1_skew(bool with_message, struct detector_options options)
{
    struct predicate *predicate;
    struct error error;
    struct toy toy;

    toy_init(&toy, 2);
    set_v(&toy, 0, 45, 1);
    set_v(&toy, 0, 50, 0);
    if (with_message) {
        const struct toy_event *send = toy_add(&toy, 0, 51);

        toy_link(toy_add(&toy, 1, 54), send);
    }
    set_v(&toy, 1, 55, 1);
    set_v(&toy, 1, 60, 0);
    assert_ok(predicate_parse("all(v)", &predicate, &error), &error);

    struct findings findings = toy_detect(&toy, predicate, &options, 1);
    int64_t skew_ns = findings.list.count ? findings.list.items[0]->skew_ns : -1;

    findings_free(&findings);
    predicate_free(predicate);
    toy_free(&toy);
    return skew_ns;
}

TEST(figure_1_of_the_paper_has_margin_6_and_with_its_message_none)
{
    for (enum engine engine = ENGINE_AUTO; engine <= ENGINE_PAPER; engine++) {
        assert_int_equal(figure_1_skew(false, (struct detector_options){.engine = engine, .epsilon_ns = 5}),
                         -1);
        assert_int_equal(figure_1_skew(false, (struct detector_options){.engine = engine, .epsilon_ns = 6}),
                         6);
        assert_int_equal(figure_1_skew(false, (struct detector_options){GOAL_MARGIN, .engine = engine}), 6);
        assert_int_equal(figure_1_skew(true, (struct detector_options){GOAL_MARGIN, .engine = engine}), -1);
    }
}

TEST(a_live_finding_shows_as_soon_as_the_watermark_passes_it_and_then_follows_it)
{
    struct rig rig;

    toy_init(&rig.toy, 4);
    rig_start(&rig, "count(v) >= 2", (struct detector_options){.epsilon_ns = SECOND, .live = true});
    set_v(&rig.toy, 1, 100, 1);
    set_v(&rig.toy, 3, 200, 1)->event.site = 7;
    rig_push(&rig, 200);
    assert_null(detector_open_finding(rig.detector, 0));
    rig_push(&rig, 201);
    assert_int_equal(rig_open(&rig)->from_ns, 200);
    assert_int_equal(rig_open(&rig)->states[3].values[0].site, 7);
    assert_int_equal(rig_open(&rig)->states[3].last_ns, TIME_MAX);
    for (size_t process = 0; process < 4; process++)
        assert_int_equal(rig_open(&rig)->states[process].matters, process % 2);
    rig_push(&rig, 5 * SECOND);
    assert_int_equal(rig_open(&rig)->to_ns, 5 * SECOND - 1);

    set_v(&rig.toy, 1, 6 * SECOND, 0);
    rig_push(&rig, 7 * SECOND - 1);
    assert_null(detector_take_finding(rig.detector));
    rig_push(&rig, 7 * SECOND);

    struct finding *finding = detector_take_finding(rig.detector);

    require(finding, "the finding is not complete");
    assert_int_equal(finding->to_ns, 6 * SECOND - 1);
    assert_null(detector_open_finding(rig.detector, 0));
    finding_free(finding);
    rig_free(&rig);
}

TEST(a_state_of_no_length_at_the_watermark_is_found)
{
    struct rig rig;

    toy_init(&rig.toy, 1);
    rig_start(&rig, "any(v)", (struct detector_options){.epsilon_ns = 10, .live = true});
    set_v(&rig.toy, 0, 100, 0);
    rig_push(&rig, 200);
    set_v(&rig.toy, 0, 200, 1);
    set_v(&rig.toy, 0, 200, 0)->step.stamp.c = 0;
    rig_push(&rig, 205);
    assert_int_equal(rig_open(&rig)->from_ns, 200);
    rig_free(&rig);
}

TEST(a_process_that_joins_later_is_counted)
{
    struct rig rig;

    toy_init(&rig.toy, 1);
    rig_start(&rig, "exists(a, b: a.v && b.v)", (struct detector_options){.epsilon_ns = 10, .live = true});
    set_v(&rig.toy, 0, 100, 1);
    rig_push(&rig, 1000);
    assert_null(detector_open_finding(rig.detector, 0));
    toy_add_process(&rig.toy);
    set_v(&rig.toy, 1, 2000, 1);
    rig_push(&rig, 3000);
    assert_int_equal(rig_open(&rig)->state_count, 2);
    assert_int_equal(rig_open(&rig)->states[0].values[0].since_ns, 100);
    rig_free(&rig);
}

TEST(lines_that_set_nothing_are_checked_with_a_warning_until_they_do)
{
    struct error error;
    struct rig rig = {0};

    assert_ok(catalog_add_process(&rig.toy.catalog, &(struct process){.given_name = "a", .recorder = ID_NONE},
                                  &error),
              &error);
    rig.toy.process_count = 1;
    rig_start(&rig, "all(v)", (struct detector_options){.live = true});
    toy_add(&rig.toy, 0, 10);
    rig_push(&rig, 20);
    assert_null(detector_open_finding(rig.detector, 0));
    assert_int_equal(rig_warnings(&rig), 1);
    catalog_declare(&rig.toy.catalog, 0, (uint32_t)catalog_add_variable(&rig.toy.catalog, "v", 1, &error));
    set_v(&rig.toy, 0, 30, 1);
    rig_push(&rig, 40);
    assert_int_equal(rig_open(&rig)->from_ns, 30);
    assert_int_equal(rig_warnings(&rig), 0);
    rig_free(&rig);
}

static struct findings detect(struct toy *toy, const char *text, struct detector_options options)
{
    struct predicate *predicate;
    struct error error;

    toy_note_outsets(toy);
    assert_ok(predicate_parse(text, &predicate, &error), &error);

    struct findings findings = toy_detect(toy, predicate, &options, 1);

    predicate_free(predicate);
    return findings;
}

TEST(a_late_start_hides_findings_only_from_a_shared_span)
{
    struct toy toy;

    toy_init(&toy, 2);
    set_v(&toy, 0, 100, 1);
    set_v(&toy, 0, 110, 0);
    toy_add(&toy, 1, 1000)->event.flags = EVENT_START;
    for (size_t shared = 0; shared < 2; shared++) {
        struct findings findings =
            detect(&toy, "any(v)",
                   (struct detector_options){.epsilon_ns = 10, .window_ns = 5, .shared_span = shared});

        assert_int_equal(findings.list.count, !shared);
        ARRAY_FOR_EACH (finding, findings.list)
            assert_int_equal((*finding)->lasted_ns, 10);
        findings_free(&findings);
    }
    toy_free(&toy);
}

/* p1 holds from `at_ns` until 1000 later. p2 hears from someone untraced, and takes over `overlap_ns` early.
 */
static void hand_over_unseen(struct toy *toy, int64_t at_ns, int64_t overlap_ns)
{
    set_v(toy, 0, at_ns, 1);
    set_v(toy, 0, at_ns + 1000, 0);
    set_v(toy, 1, at_ns + 1000 - overlap_ns, 1)->event.flags = EVENT_RECEIVE;
    set_v(toy, 1, at_ns + 2000, 0);
}

TEST(what_an_absent_process_could_have_ordered_stands_only_if_it_lasts)
{
    static const int64_t OVERLAPS[] = {-5, 3, 10, 11, 500};

    for (size_t i = 0; i < 8 * COUNT_OF(OVERLAPS); i++) {
        int64_t overlap_ns = OVERLAPS[i / 8];
        bool ends = i & 1;
        struct toy toy;

        toy_init(&toy, 3);
        toy_add(&toy, 2, 1)->event.flags = ends ? EVENT_END : 0;
        hand_over_unseen(&toy, 100, overlap_ns);
        /* The violation changes as it goes on, and windows end within it. */
        for (int64_t l = 1080; l < 1120; l++)
            toy_add(&toy, 2, l);

        struct findings findings = detect(
            &toy, "count(v) >= 2", (struct detector_options){.epsilon_ns = 10, .window_ns = i / 2 % 4});

        assert_int_equal(findings.list.count, !ends || overlap_ns > 10);
        ARRAY_FOR_EACH (finding, findings.list) {
            assert_int_equal((*finding)->from_ns, 1100 - overlap_ns);
            assert_int_equal((*finding)->lasted_ns, overlap_ns > 0 ? overlap_ns : 0);
        }
        findings_free(&findings);
        toy_free(&toy);
    }
}

TEST(a_violation_that_is_set_aside_hides_no_other)
{
    struct toy toy;

    toy_init(&toy, 3);
    toy_add(&toy, 2, 1)->event.flags = EVENT_END;
    hand_over_unseen(&toy, 100, -2);
    set_v(&toy, 0, 2150, 1);

    struct findings margin = detect(&toy, "count(v) >= 2", (struct detector_options){.goal = GOAL_MARGIN});

    assert_int_equal(margin.list.count, 1);
    ARRAY_FOR_EACH (finding, margin.list)
        assert_int_equal((*finding)->skew_ns, 51);
    findings_free(&margin);
    toy_free(&toy);
}

TEST(a_check_that_is_cut_short_says_nothing_past_its_watermark)
{
    struct rig rig;

    toy_init(&rig.toy, 2);
    rig_start(&rig, "all(v)", (struct detector_options){.epsilon_ns = 10});
    set_v(&rig.toy, 0, 100, 1);
    set_v(&rig.toy, 1, 900, 1);
    rig_push(&rig, 200);
    rig_finish(&rig);
    assert_null(detector_take_finding(rig.detector));
    rig_free(&rig);
}

TEST(a_solver_that_runs_out_of_time_leaves_a_doubt)
{
    struct doubt doubt;
    struct rig rig;

    toy_init(&rig.toy, 2);
    rig_start(&rig, "all(v)", (struct detector_options){.engine = ENGINE_Z3, .solver_timeout_ns = 1});
    set_v(&rig.toy, 0, 100, 1);
    set_v(&rig.toy, 1, 200, 1);
    rig_push(&rig, TIME_MAX);
    rig_finish(&rig);
    assert_true(detector_take_doubt(rig.detector, &doubt));
    assert_int_equal(doubt.cause, DOUBT_SOLVER);
    assert_true(doubt.from_ns <= 200 && doubt.to_ns >= 200);
    rig_free(&rig);
}

TEST(the_timeline_forgets_the_past_but_not_the_values_set_in_it)
{
    struct timeline timeline;
    struct rig rig;

    toy_init(&rig.toy, 2);
    rig_start(&rig, "p1.v && p2.v", (struct detector_options){.live = true});
    timeline_init(&timeline, rig.predicate, &rig.toy.catalog, false);
    timeline_push(&timeline, &set_v(&rig.toy, 0, 0, 7)->step, 1);
    for (int64_t l = 1; l < 10000; l++) {
        const struct toy_event *send = set_v(&rig.toy, 1, l, l);
        struct toy_event *receive = toy_add(&rig.toy, 0, l);

        toy_link(receive, l % 2 ? send : rig.toy.of[1].items[0]);
        timeline_push(&timeline, &send->step, 1);
        timeline_push(&timeline, &receive->step, 1);
        timeline_forget(&timeline, l - 20);
    }
    ARRAY_FOR_EACH (track, timeline.tracks)
        assert_true(track->ticks.capacity <= 64 && track->updates.capacity <= 64);
    assert_int_equal(timeline.tracks.items[0].rows.items[0], 7);
    timeline_free(&timeline);
    rig_free(&rig);
}

static void assert_same_findings(const struct findings *a, const struct findings *b, const char *text)
{
    require(a->list.count == b->list.count && !a->doubts && !b->doubts, "'%s': %zu findings, and %zu", text,
            a->list.count, b->list.count);
    for (size_t i = 0; i < a->list.count; i++) {
        const struct finding *x = a->list.items[i], *y = b->list.items[i];

        require(x->skew_ns == y->skew_ns && x->from_ns == y->from_ns && x->to_ns == y->to_ns,
                "'%s': the findings from %" PRId64 " and %" PRId64 " differ", text, x->from_ns, y->from_ns);
    }
}

/* Too long for brute force, but long enough for the sieve to choose its own slices. */
TEST(slicing_a_long_trace_changes_no_finding)
{
    static const char *const PREDICATES[] = {
        "all(v && w > 0)",
        "count(v && w == 3) >= 2",
        "sum(w) >= 13",
        "sum(w) == 12",
        "exists(a, b: a.w == 3 && b.w < 0 && a.v != b.v)",
        "max(w) + min(w) >= 6",
    };
    static const int64_t EPSILONS[] = {0, 12, 70, 30000, TIME_MAX};

    for (size_t seed = 0; seed < COUNT_OF(PREDICATES) * COUNT_OF(EPSILONS); seed++) {
        const char *text = PREDICATES[seed % COUNT_OF(PREDICATES)];
        struct detector_options options = {.epsilon_ns = EPSILONS[seed % COUNT_OF(EPSILONS)], .jobs = 2};
        bool needs_solver = strstr(text, "max") || strstr(text, "== 12");
        struct toy_shape shape = {5, needs_solver ? 1500 : 20000, .offset_ns = 20, .step_ns = 4};
        struct predicate *predicate;
        struct error error;
        struct toy toy;

        toy_generate(&toy, &shape, &(struct rng){seed});
        assert_ok(predicate_parse(text, &predicate, &error), &error);

        struct findings sliced = toy_detect(&toy, predicate, &options, 500);

        options.window_ns = 97;
        toy.catalog.complete = true;

        struct findings windowed = toy_detect(&toy, predicate, &options, 50);

        assert_same_findings(&sliced, &windowed, text);
        findings_free(&sliced);
        findings_free(&windowed);
        predicate_free(predicate);
        toy_free(&toy);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(figure_1_of_the_paper_has_margin_6_and_with_its_message_none),
        cmocka_unit_test(a_live_finding_shows_as_soon_as_the_watermark_passes_it_and_then_follows_it),
        cmocka_unit_test(a_state_of_no_length_at_the_watermark_is_found),
        cmocka_unit_test(a_process_that_joins_later_is_counted),
        cmocka_unit_test(lines_that_set_nothing_are_checked_with_a_warning_until_they_do),
        cmocka_unit_test(a_late_start_hides_findings_only_from_a_shared_span),
        cmocka_unit_test(what_an_absent_process_could_have_ordered_stands_only_if_it_lasts),
        cmocka_unit_test(a_violation_that_is_set_aside_hides_no_other),
        cmocka_unit_test(a_check_that_is_cut_short_says_nothing_past_its_watermark),
        cmocka_unit_test(a_solver_that_runs_out_of_time_leaves_a_doubt),
        cmocka_unit_test(the_timeline_forgets_the_past_but_not_the_values_set_in_it),
        cmocka_unit_test(slicing_a_long_trace_changes_no_finding),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
