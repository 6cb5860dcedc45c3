#include "support/unit.h"

#include "support/toy.h"

#include "detect/solve/strategy.h"
#include "predicate/bounds.h"

/* Three processes, each with v and w. */
static bool holds_on(const char *text, const int64_t values[3][2])
{
    struct predicate *predicate;
    struct binding *binding;
    struct error error;
    struct toy toy;
    int64_t cells[3][2];
    const int64_t *rows[] = {cells[0], cells[1], cells[2]};
    const struct choices choices[] = {{cells[0], 1}, {cells[1], 1}, {cells[2], 1}};

    toy_init(&toy, 3);
    assert_ok(predicate_parse(text, &predicate, &error), &error);
    assert_ok(binding_from_catalog(predicate, &toy.catalog, &binding, &error), &error);
    for (size_t p = 0; p < 3; p++)
        for (size_t slot = 0; slot < predicate_slot_count(predicate); slot++)
            cells[p][slot] = values[p][predicate_slot_variable(predicate, slot)[0] == 'w'];

    struct valuation valuation = {binding, .rows = rows};
    bool truth = evaluate_truth(predicate->root, &valuation);

    assert_int_equal(truth, evaluate_compare_big(predicate->root, &valuation, 0) != 0);
    assert_int_not_equal(bounds_decide(binding, choices), truth ? NEVER_TRUE : ALWAYS_TRUE);
    binding_release(binding);
    predicate_free(predicate);
    toy_free(&toy);
    return truth;
}

static bool holds(const char *text)
{
    return holds_on(text, (const int64_t[3][2]){{1, 5}, {0, -2}, {1, 5}});
}

/* The error from parsing, or else from binding to p1 and p2 with v and w, and a web-1 with only `leader`. */
static const char *complaint(const char *text, struct error *error)
{
    struct predicate *predicate;
    struct binding *binding;
    struct toy toy;

    if (predicate_parse(text, &predicate, error))
        return error->text;
    toy_init(&toy, 2);
    assert_ok(catalog_add_process(&toy.catalog, &(struct process){.given_name = "web-1", .recorder = ID_NONE},
                                  error),
              error);
    catalog_declare(&toy.catalog, 2, (uint32_t)catalog_add_variable(&toy.catalog, "leader", 6, error));
    if (!binding_from_catalog(predicate, &toy.catalog, &binding, error)) {
        error_format(error, "accepted");
        binding_release(binding);
    }
    predicate_free(predicate);
    toy_free(&toy);
    return error->text;
}

static void assert_complains(const char *text, const char *part)
{
    struct error error;

    complaint(text, &error);
    assert_contains(error.text, part);
}

TEST(operators_have_the_precedence_of_c)
{
    assert_true(holds("1 + 2 * 3 == 7 && 10 - 3 - 2 == 5"));
    assert_true(holds("1 || 0 && 0"));
    assert_true(holds("1 < 2 == 1 && !(3 > 2 > 1)"));
    assert_true(holds("!0 + 1 == 2 && - -3 == +3 && -2 * -2 == 4 && 3 -1 == 2"));
    assert_true(holds("(5 && 7) + (0 || 9) + true == 3 && !false && 0x1f == 31"));
    assert_false(holds("0 == 1 < 2"));
}

TEST(division_remainders_and_masks_are_those_of_c)
{
    const int64_t values[3][2] = {{-7, INT64_MAX}, {7, INT64_MAX}, {0, INT64_MIN}};

    assert_true(holds_on("p1.v / 2 == -3 && p1.v % 2 == -1 && p2.v / -2 == -3 && p2.v % -4 == 3", values));
    assert_true(holds_on("(p1.v & 6) == 0 && (p2.v & -4) == 4 && abs(p1.v) == p2.v", values));
    assert_true(holds_on("abs(p3.w) == p1.w + 1 && p3.w / -1 > p1.w && p3.w % -1 == 0", values));
    assert_true(holds_on("p1.w * p1.w * p1.w / 9223372036854775807 == p1.w * p1.w", values));
    assert_true(holds("12 / 2 * 3 == 18 && 1 + 7 % 4 == 4 && (6 & 3 && 1)"));
}

TEST(aggregates_range_over_the_processes)
{
    assert_true(holds("count(v) == 2 && sum(w) == 8 && min(w) == -2 && max(w) == 5 && count(w) == 3"));
    assert_true(holds("any(w < 0) && all(w) && !all(v) && !any(w > 5) && count(true) == 3"));
    assert_true(holds("count(w == max(w)) == 2 && sum(w - p2.w) == 14"));
    assert_true(holds("exists(a, b: a.v && b.v && a.w == b.w)"));
    assert_true(holds("exists(p1, b: p1.w == -2 && count(w == b.w) == 2)"));
    assert_false(holds("exists(a, b: a.w == -2 && b.w == -2)"));
}

TEST(arithmetic_never_wraps)
{
    const int64_t values[3][2] = {{0, INT64_MAX}, {0, INT64_MAX}, {0, INT64_MIN}};

    assert_true(holds_on("p1.w + p2.w > p1.w && -p3.w > p1.w && p3.w == -9223372036854775808", values));
    assert_true(holds_on("p1.w * p1.w * p1.w * p3.w < p1.w * p3.w", values));
    assert_true(holds_on("p3.w * p3.w * p3.w + 1 - p3.w * p3.w * p3.w == 1", values));
    assert_true(holds_on("p3.w * p3.w * 4 && sum(w * w * 2) > max(w * w * 2) && min(w * w * w) < 0", values));
    assert_false(holds_on("p3.w * p3.w * p3.w * p3.w == 0", values));
}

TEST(text_may_have_lines_comments_and_quoted_names)
{
    assert_true(holds("# two holders\r\n  \"p1\".v &&  # the first\n\tp3.\"v\"\n"));
    assert_complains("\"web-1\".leader && any(leader)", "accepted");
}

TEST(an_error_points_at_its_cause)
{
    struct error error;

    assert_string_equal(complaint("count(leeder) >= 2", &error),
                        "there is no variable 'leeder'; did you mean 'leader'?\n"
                        "    count(leeder) >= 2\n"
                        "          ^");
    assert_string_equal(complaint("p1.v &&\n\t\"é\".v = 1\n", &error),
                        "there is no operator '='; did you mean '=='? (line 2 of the predicate)\n"
                        "     \"é\".v = 1\n"
                        "           ^");
    assert_null(strchr(complaint("\"\x1b[2J\".v", &error), '\x1b'));
}

TEST(unknown_names_are_never_a_quiet_zero)
{
    assert_complains("q1.v", "no process 'q1'; did you mean 'p1'?");
    assert_complains("p1.leader", "process 'p1' has no variable 'leader'");
    assert_complains("cuont(v) > 1", "did you mean 'count'?");
    assert_complains("count(v && leader)", "ranges over nothing");
    assert_complains("v > 1", "whose 'v'?");
    assert_complains("web-1.leader", "needs quotes");
}

TEST(bad_syntax_is_named)
{
    assert_complains("  # nothing", "is empty");
    assert_complains("p1.v &&", "the predicate ends here");
    assert_complains("(p1.v", "expected ')'");
    assert_complains("p1.v)", "closes nothing");
    assert_complains("p1.v p2.v", "expected an operator");
    assert_complains("p1.w ^ 2", "no operator '^'");
    assert_complains("p1.w > 1.5", "whole numbers");
    assert_complains("p1.w > 010", "octal");
    assert_complains("p1.w > 9223372036854775808", "does not fit");
    assert_complains("7.v", "needs quotes");
    assert_complains("\"p1.v", "never closed");
    assert_complains("exists(a, a: a.v)", "different names");
    assert_complains("exists(a: a.v)", "expected ','");
    assert_complains("max(p1.w, p2.w) > 1", "takes one expression");
}

TEST(other_spellings_get_a_hint)
{
    assert_complains("p1.v and p2.v", "did you mean '&&'?");
    assert_complains("not any(v)", "did you mean '!'?");
    assert_complains("count(v) ≥ 2", "did you mean '>='?");
    assert_complains("any(v == ‘leader’)", "not a straight quote");
    assert_complains("any(v == \"master\")", "single quotes");
    assert_complains("'web-1'.leader", "double quotes");
    assert_complains("p1.prev(v)", "as in prev(a.term)");
    assert_complains("p1.v & 4 == 4", "parentheses");
}

TEST(what_the_language_lacks_is_named)
{
    assert_complains("p1.v / 0", "divides by 0");
    assert_complains("p1.v % p2.v", "needs a constant");
    assert_complains("any(v < 'leader')", "only == and != apply");
    assert_complains("any(v[k] && w[j])", "only one name may range");
    assert_complains("any(v[1 + 1])", "not an expression");
    assert_complains("exists(a, b: a.v[b])", "names a process");
    assert_complains("(any(v) for 1s)", "comes last");
    assert_complains("any(v) for 1s && any(w)", "nothing may follow");
    assert_complains("any(v) for 0", "above 0");
}

static void assert_repeated_complains(const char *piece, size_t times, const char *part)
{
    ARRAY(char) text = {0};

    for (size_t i = 0; i < times * strlen(piece); i++)
        ARRAY_PUSH(text, piece[i % strlen(piece)]);
    ARRAY_PUSH(text, '1');
    ARRAY_PUSH(text, '\0');
    assert_complains(text.items, part);
    ARRAY_FREE(text);
}

TEST(limits_are_stated)
{
    assert_repeated_complains("!", PREDICATE_NESTING_MAX, "accepted");
    assert_repeated_complains("!", PREDICATE_NESTING_MAX + 1, "more than 100 deep");
    assert_repeated_complains("(", 50000, "more than 100 deep");
    assert_repeated_complains("p1.v+", PREDICATE_TERMS_MAX / 2 - 1, "accepted");
    assert_repeated_complains("p1.v+", PREDICATE_TERMS_MAX / 2, "more than 8192");
    assert_repeated_complains(" ", PREDICATE_BYTES_MAX, "longer than 65536 bytes");
    assert_repeated_complains("sum(", PREDICATE_AGGREGATES_MAX + 1, "more than 4 aggregates");
}

TEST(a_predicate_that_would_take_for_ever_to_evaluate_is_refused)
{
    struct predicate *predicate;
    struct binding *binding;
    struct error error;
    struct toy toy;

    toy_init(&toy, 200);
    assert_ok(predicate_parse("sum(v + sum(v + sum(v + sum(v)))) > 0", &predicate, &error), &error);
    assert_fails_with(binding_from_catalog(predicate, &toy.catalog, &binding, &error), &error, "2^30 terms");
    predicate_free(predicate);
    toy_free(&toy);
}

static void assert_method(const char *text, const char *method)
{
    struct predicate *predicate;
    struct strategy strategy;
    struct error error;

    assert_ok(predicate_parse(text, &predicate, &error), &error);
    strategy_make(&strategy, predicate->root);
    require(!strcmp(strategy_method(&strategy), method), "'%s' is left to: %s", text,
            strategy_method(&strategy));
    strategy_free(&strategy);
    predicate_free(predicate);
}

TEST(the_solver_gets_only_what_has_no_polynomial_method)
{
    assert_method("all(v) && a.w > 2 && !any(w < 0)", "forward scan");
    assert_method("count(v) == 0 && max(w) <= 3", "forward scan");
    assert_method("a.v && b.v || c.v", "union of forward scans");
    assert_method("count(v) > 1", "union of forward scans");
    assert_method("!(count(v) <= 1)", "union of forward scans");
    assert_method("exists(a, b: a.v && b.v && a.w == b.w)", "union of forward scans");
    assert_method("a.w * b.w == 6 && a.v != b.v", "union of forward scans");
    assert_method("count(v) >= 5", "minimum cut");
    assert_method("2 * sum(w) - a.w != count(v)", "minimum cut");
    assert_method("sum(v) == 5", "minimum cut, and a walk to the equal value");
    assert_method("max(w) - min(w) > 4", "Z3 on reduced windows");
    assert_method("sum(v) > 1 && sum(w) > 1", "Z3 on reduced windows");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(operators_have_the_precedence_of_c),
        cmocka_unit_test(division_remainders_and_masks_are_those_of_c),
        cmocka_unit_test(aggregates_range_over_the_processes),
        cmocka_unit_test(arithmetic_never_wraps),
        cmocka_unit_test(text_may_have_lines_comments_and_quoted_names),
        cmocka_unit_test(an_error_points_at_its_cause),
        cmocka_unit_test(unknown_names_are_never_a_quiet_zero),
        cmocka_unit_test(bad_syntax_is_named),
        cmocka_unit_test(other_spellings_get_a_hint),
        cmocka_unit_test(what_the_language_lacks_is_named),
        cmocka_unit_test(limits_are_stated),
        cmocka_unit_test(a_predicate_that_would_take_for_ever_to_evaluate_is_refused),
        cmocka_unit_test(the_solver_gets_only_what_has_no_polynomial_method),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
