/* Probe specs, assembler operands, notes and Go tables, from bytes alone. */
#include "support/unit.h"

#include "target/elf/demangle.h"
#include "target/elf/golang.h"
#include "target/elf/notes.h"
#include "target/plan.h"
#include "target/spec.h"

static int check_var(const char *text, struct error *error)
{
    return plan_check_request(&(struct plan_request){.vars = &text, .var_count = 1}, error);
}

static void assert_same(const char *text, const char *expected)
{
    assert_string_equal(text ? text : "(none)", expected ? expected : "(none)");
}

TEST(places_are_split_at_single_colons)
{
    static const struct {
        const char *text, *library, *provider, *function;
        bool at_return;
    } cases[] = {
        {"v=1@f", NULL, NULL, "f", false},
        {"v=1@libc.so.6:f:return", "libc.so.6", NULL, "f", true},
        {"v=1@a::b::return", NULL, NULL, "a::b::return", false},
        {"v=1@lib:a::b(c::d const&):standalone:return", "lib", NULL, "a::b(c::d const&)", true},
        {"v = 1 @ x.io/y.(*t).f", NULL, NULL, "x.io/y.(*t).f", false},
        {"v=1@memcpy@GLIBC_2.14", NULL, NULL, "memcpy@GLIBC_2.14", false},
        {"v=1@usdt:raft:return", NULL, "raft", "return", false},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct spec spec;
        struct error error;

        assert_ok(spec_parse_var(cases[i].text, &spec, &error), &error);
        assert_same(spec.variable, "v");
        assert_same(spec.library, cases[i].library);
        assert_same(spec.provider, cases[i].provider);
        assert_same(spec.function, cases[i].function);
        assert_int_equal(spec.at_return, cases[i].at_return);
        spec_free(&spec);
    }
}

TEST(steps_come_from_the_inside_out)
{
    static const enum term_step_kind kinds[] = {TERM_DEREFERENCE, TERM_FIELD,       TERM_INDEX, TERM_OFFSET,
                                                TERM_CAST,        TERM_DEREFERENCE, TERM_CAST};
    struct spec spec;
    struct error error;

    assert_ok(spec_parse_var("v=(i8)*(unsigned int *)(arg12->a[2] - 0x10) >= -9223372036854775808@f", &spec,
                             &error),
              &error);
    assert_int_equal(spec.value.left.number, 12);
    assert_int_equal(spec.value.left.steps.count, COUNT_OF(kinds));
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        assert_int_equal(spec.value.left.steps.items[i].kind, kinds[i]);
    assert_int_equal(spec.value.left.steps.items[3].number, -16);
    assert_int_equal(spec.value.left.steps.items[4].size, 4);
    assert_int_equal(spec.value.comparison, FETCH_GE);
    assert_int_equal(spec.value.right.number, INT64_MIN);
    spec_free(&spec);
}

TEST(bad_specs_name_the_cause)
{
    static const char *const cases[][2] = {
        {"leader", "the form is VAR=EXPR@WHERE"},
        {"v=1", "the form is"},
        {"1v=1@f", "a variable's name"},
        {"v=@f", "expected a number, an argument or a name at the end"},
        {"v=1@", "after the @"},
        {"v=1@usdt:name", "after the @"},
        {"v=1@a:b:c", "after the @"},
        {"v=retval@f", "only at FUNCTION:return"},
        {"v=(float)arg0@f", "a cast takes"},
        {"v=arg0 && arg1@f", "expected the end of the expression at '&& arg1'"},
        {"v=18446744073709551616@f", "fits in 64 bits"},
        {"v=arg0->@f", "expected a field"},
        {"v=%edi@f", "a whole register"},
        {"v=*********************************arg0@f", "nested more than"},
    };
    const char *watch = "v=arg0";
    struct error error;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_fails_with(check_var(cases[i][0], &error), &error, cases[i][1]);
        assert_contains(error.text, cases[i][0]);
    }
    assert_fails_with(plan_check_request(&(struct plan_request){.watches = &watch, .watch_count = 1}, &error),
                      &error, "only a global");
}

TEST(operands_that_a_probe_cannot_compute_are_refused)
{
    static const char *const cases[] = {"8@%xmm0", "4@%fs:16",     "4@8(%rip)", "4@x@tpoff(%rax)",
                                        "16@%rax", "8f@%rax",      "4@(%eax)",  "4@(%rax,%rbx,3)",
                                        "4@",      "4@name(%rip)", "4@[rbp-4]", "0@%rax"};
    struct fetch_operand operand;
    struct error error;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct usdt usdt = {.provider = "p", .name = "n", .arguments = cases[i]};

        assert_fails_with(usdt_argument(&usdt, 0, NULL, &operand, &error), &error, cases[i]);
    }
}

TEST(an_operand_may_have_an_index_and_no_base)
{
    struct usdt usdt = {.provider = "p", .name = "n", .arguments = " 1@$1  -2@0x40(,%r9,8)"};
    struct fetch_operand operand;
    struct error error;

    assert_ok(usdt_argument(&usdt, 1, NULL, &operand, &error), &error);
    assert_true(operand.base == FETCH_NO_REGISTER && operand.index == FETCH_R9 && operand.index_shift == 3);
    assert_true(operand.constant == 64 && operand.load_count == 1 && operand.size == 2 && operand.is_signed);
}

/* Released programs carry these bytes, so they must be read for ever. */
static const char mark_of_version_1[] = "\x09\0\0\0\x17\0\0\0\x01\0\0\0hlctrace\0\0\0\0"
                                        "\xf0\xff\xff\xff"
                                        "a.c:3\0x\0%rdi\0y\0$-1";

TEST(a_mark_of_version_1_is_read_and_never_in_part)
{
    struct notes notes = {0};
    struct error error;

    for (size_t size = 21; size < sizeof(mark_of_version_1); size++) {
        uint8_t *cut = xmemdup(mark_of_version_1, size);

        assert_fails_with(notes_parse_marks((struct span){cut, size}, 0x1000, 4, &notes, &error), &error,
                          "damaged");
        free(cut);
    }
    assert_ok(notes_parse_marks((struct span){(const uint8_t *)mark_of_version_1, sizeof(mark_of_version_1)},
                                0x1000, 4, &notes, &error),
              &error);
    require(notes.marks.count == 1 && notes.marks.items[0].count == 2, "one mark of two values");
    assert_int_equal(notes.marks.items[0].address, 0x1000 + 24 - 16);
    assert_int_equal(notes.marks.items[0].values[0].value.operand.base, FETCH_RDI);
    assert_int_equal(notes.marks.items[0].values[1].value.operand.constant, -1);
    notes_free(&notes);
}

TEST(a_go_table_that_is_old_or_claims_too_much_has_no_functions)
{
    uint64_t header[12] = {0x08010000fffffff0, 1, 0, 0x1000, 72, 72, 72, 72, 72};
    struct span bytes = {(const uint8_t *)header, sizeof(header)};
    struct go_table table;

    assert_true(golang_parse(bytes, &table) && table.count == 1);
    header[1] = 3;
    assert_true(golang_parse(bytes, &table) && !table.supported && !table.count);
    header[1] = 1;
    header[0] = 0x08010000fffffffa;
    assert_true(golang_parse(bytes, &table) && !table.supported && !table.count);
    header[0] = 0x04010000fffffff0;
    assert_false(golang_parse(bytes, &table));
}

TEST(demangling_drops_tags_and_hashes_and_stops_when_the_text_is_full)
{
    char text[32];

    assert_true(demangle("_ZN1a1bB5cxx11Ei", true, text, sizeof(text)));
    assert_string_equal(text, "a::b(int)");
    assert_true(demangle("_ZN4core3fmt5write17h0123456789abcdefE", true, text, sizeof(text)));
    assert_string_equal(text, "core::fmt::write");
    assert_true(demangle("_Z1fSt4pairIiiES_IS0_S0_ES_IS1_S1_ES_IS2_S2_E", true, text, sizeof(text)));
    assert_int_equal(strlen(text), sizeof(text) - 1);
    assert_false(demangle("_Znot", true, text, sizeof(text)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(places_are_split_at_single_colons),
        cmocka_unit_test(steps_come_from_the_inside_out),
        cmocka_unit_test(bad_specs_name_the_cause),
        cmocka_unit_test(operands_that_a_probe_cannot_compute_are_refused),
        cmocka_unit_test(an_operand_may_have_an_index_and_no_base),
        cmocka_unit_test(a_mark_of_version_1_is_read_and_never_in_part),
        cmocka_unit_test(a_go_table_that_is_old_or_claims_too_much_has_no_functions),
        cmocka_unit_test(demangling_drops_tags_and_hashes_and_stops_when_the_text_is_full),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
