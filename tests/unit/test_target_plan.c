/* Plans for this very process, whose functions are written in assembler so that their code is known. */
#include "support/unit.h"

#include "target/harm/uretprobe.h"
#include "target/plan.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <unistd.h>

/* The pointer makes the function look used. The padding keeps the bytes of neighbours from looking like short
 * jumps into the function. */
#define FUNCTION(name, code)                                                                                 \
    __asm__(".pushsection .data\n.quad " name "\n.popsection\n"                                              \
            ".pushsection .text\n.fill 160, 1, 0xcc\n.type " name ", @function\n" name ":\n" code            \
            "\n.size " name ", . - " name "\n.fill 160, 1, 0xcc\n.popsection")

FUNCTION("starts_with_push", "push %rbx; pop %rbx; ret");
FUNCTION("starts_with_endbr", "endbr64; push %r15; pop %r15; ret");
FUNCTION("moves_its_argument",
         "sub $24, %rsp; mov %edi, %ecx; mov $1, %edi; call starts_with_push; add $24, %rsp; ret");
FUNCTION("stores_first", "mov %edi, (%rsi); push %rbx; pop %rbx; ret");
FUNCTION("loads_first", "mov (%rsi), %eax; push %rbx; pop %rbx; ret");
FUNCTION("loops_back", "xor %eax, %eax; 1: inc %eax; cmp %eax, %edi; jne 1b; ret");
FUNCTION("jumps_by_table", "xor %eax, %eax; jz 1f; notrack jmp *%rsi; 1: ret");
FUNCTION("entered_from_afar", "xor %eax, %eax; .Lsecond_entry: push %rbx; pop %rbx; ret");
FUNCTION("enters_another", "mov $1, %eax; jmp .Lsecond_entry");
FUNCTION("starts_with_a_loop", "1: dec %edi; jnz 1b; ret");
FUNCTION("returns_twice", "test %edi, %edi; jz 1f; ret; 1: rep ret");
FUNCTION("starts_with_avx", "vmovd %xmm0, %eax; ret");
FUNCTION("only_returns", "ret");
FUNCTION("folded_one", ".type folded_two, @function; folded_two: push %rbx; pop %rbx; ret");
FUNCTION("starts_with_long_nop", ".byte 0x0f, 0x1f, 0x44, 0, 0; mov %edi, (%rsi); ret");
FUNCTION("jumps_on", "test %edi, %edi; jz returns_twice; ret");
FUNCTION("jumps_to_avx", "jmp starts_with_avx");
FUNCTION("jumps_to_lock", "jmp starts_with_lock");
FUNCTION("starts_with_lock", "lock incl (%rdi); ret");
FUNCTION("jumps_to_open_end", "jmp has_open_end");
FUNCTION("has_open_end", "inc %eax");
FUNCTION("jumps_by_count", "jrcxz 1f; ret; 1: jmp jumps_back");
FUNCTION("jumps_back", "jmp jumps_by_count");

struct {
    int64_t aligned;
    unsigned low : 6, across : 4;
    int16_t negative;
    int64_t *pointer;
    struct __attribute__((packed)) {
        char before[6];
        int32_t crossing;
    };
} watched = {.aligned = 5, .across = 9, .negative = -3, .pointer = &watched.aligned};

static int make(const char *var, const char *second_var, const char *watch, struct plan *plan,
                struct error *error)
{
    const char *vars[] = {var, second_var};
    struct plan_request request = {vars, !!var + !!second_var, &watch, .watch_count = !!watch};

    return plan_make(getpid(), &request, plan, error);
}

/* How far into the function the probe is put. A probe of its return knows where the function starts. */
static uint64_t distance(const char *expression, const char *function, struct fetch_operand *operand)
{
    char *entry = xasprintf("v=%s@%s", expression, function), *exit = xasprintf("w=1@%s:return", function);
    struct plan plan;
    struct error error;

    assert_ok(make(entry, exit, NULL, &plan, &error), &error);
    require(plan.probes.count == 2, "%zu probes", plan.probes.count);

    uint64_t found = plan.probes.items[0].file_offset - plan.probes.items[1].entry_offset;

    *operand = plan.probes.items[0].assignments.items[0].readout.fetches->left;
    plan_free(&plan);
    free(entry);
    free(exit);
    return found;
}

TEST(a_probe_moves_to_an_emulated_instruction_and_its_operands_follow)
{
    struct fetch_operand operand;

    assert_int_equal(distance("(i64)arg0", "starts_with_push", &operand), 0);
    assert_int_equal(distance("(i64)arg0", "starts_with_endbr", &operand), 4);
    assert_int_equal(operand.base, FETCH_RDI);
    assert_int_equal(distance("(i32)arg0", "moves_its_argument", &operand), 11);
    assert_int_equal(operand.base, FETCH_RCX);
    assert_int_equal(distance("(i64)arg6", "moves_its_argument", &operand), 11);
    assert_int_equal(operand.constant + operand.offsets[0], 24 + 8);
}

TEST(a_probe_stays_where_moving_it_could_be_noticed)
{
    struct fetch_operand operand;

    assert_int_equal(distance("(i64)arg0", "moves_its_argument", &operand), 0);
    assert_int_equal(operand.base, FETCH_RDI);
    assert_int_equal(distance("(i64)arg3", "moves_its_argument", &operand), 0);
    assert_int_equal(distance("1", "stores_first", &operand), 0);
    assert_int_equal(distance("1", "loads_first", &operand), 0);
    assert_int_equal(distance("1", "loops_back", &operand), 0);
    assert_int_equal(distance("1", "jumps_by_table", &operand), 0);
    assert_int_equal(distance("1", "entered_from_afar", &operand), 0);
}

TEST(every_ret_is_probed_and_knows_the_entry)
{
    struct plan plan;
    struct error error;

    assert_ok(make("v=(i32)arg0@returns_twice:return", NULL, NULL, &plan, &error), &error);
    assert_int_equal(plan.probes.count, 2);
    for (size_t i = 0; i < plan.probes.count; i++) {
        const struct plan_probe *probe = &plan.probes.items[i];

        assert_false(probe->at_return);
        assert_int_equal(probe->file_offset - probe->entry_offset, 4 + i);
        assert_true(probe->assignments.items[0].readout.fetches->left_at_entry);
    }
    plan_free(&plan);
}

TEST(a_probe_steps_off_a_five_byte_nop)
{
    struct plan plan;
    struct error error;

    assert_ok(make("v=1@starts_with_long_nop", "w=1@starts_with_long_nop:return", NULL, &plan, &error),
              &error);
    require(plan.probes.count == 2, "%zu probes", plan.probes.count);
    assert_int_equal(plan.probes.items[1].file_offset - plan.probes.items[0].file_offset, 2);
    plan_free(&plan);
}

TEST(a_tail_call_is_planned_as_its_jump_and_the_entry_and_returns_of_its_callee)
{
    static const uint32_t roles[] = {TAIL_LEAVES, TAIL_ENTERS, TAIL_RETURNS, TAIL_RETURNS, 0};
    const uint64_t zero_flag = 1 << 6;
    struct plan plan;
    struct error error;

    assert_ok(make("v=1@jumps_on:return", NULL, NULL, &plan, &error), &error);
    require(plan.probes.count == COUNT_OF(roles), "%zu probes", plan.probes.count);
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        assert_int_equal(plan.probes.items[i].tail.roles, roles[i]);
        assert_int_equal(plan.probes.items[i].assignments.count, i >= 2);
    }
    assert_true(plan.probes.items[0].tail.jumps_if >> tail_flag_case(zero_flag) & 1);
    assert_false(plan.probes.items[0].tail.jumps_if >> tail_flag_case(~zero_flag) & 1);
    plan_free(&plan);
}

/* cmocka's longjmp rules a uretprobe out. */
TEST(a_tail_call_that_cannot_be_followed_is_refused_with_the_cause)
{
    static const char *const cases[][2] = {{"v=1@jumps_to_avx:return", "whose start cannot be probed"},
                                           {"v=1@jumps_to_lock:return", "whose start cannot be probed"},
                                           {"v=1@jumps_to_open_end:return", "runs on into the next"},
                                           {"v=1@enters_another:return", "into the middle of other code"},
                                           {"v=1@jumps_back:return", "lead back to it"}};
    struct plan plan;
    struct error error;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails_with(make(cases[i][0], NULL, NULL, &plan, &error), &error, cases[i][1]);
}

static const char *kernel_hazard(struct kernel_traits kernel)
{
    struct process process = {.pid = getpid()};

    return uretprobe_kernel_hazard(&process, kernel);
}

/* The filter allows everything, and stays: this test comes last. */
TEST(a_kernel_that_filters_uretprobes_rules_them_out_under_seccomp)
{
    struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);

    if (!prctl(PR_GET_SECCOMP))
        assert_null(kernel_hazard((struct kernel_traits){.filters_uretprobes = true}));
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){1, &allow}), 0);
    assert_null(kernel_hazard((struct kernel_traits){0}));

    const char *hazard = kernel_hazard((struct kernel_traits){.filters_uretprobes = true});

    require(hazard, "no hazard");
    assert_contains(hazard, "is under seccomp");
}

TEST(code_that_would_give_wrong_values_is_refused)
{
    struct plan plan;
    struct error error;

    assert_fails_with(make("v=arg0@starts_with_a_loop", NULL, NULL, &plan, &error), &error,
                      "starts with a loop");
    assert_fails_with(make("v=1@only_returns", "v=0@only_returns:return", NULL, &plan, &error), &error,
                      "two values");
    assert_fails_with(make("v=1@starts_with_avx", NULL, NULL, &plan, &error), &error, "would run wrongly");
    assert_ok(make("v=1@starts_with_avx:return", NULL, NULL, &plan, &error), &error);
    plan_free(&plan);
    assert_fails_with(make("v=1@folded_one", "v=0@folded_two", NULL, &plan, &error), &error, "two values");
}

TEST(a_function_that_shares_its_code_gets_a_warning)
{
    struct plan plan;
    struct error error;

    assert_ok(make("v=1@folded_one", NULL, NULL, &plan, &error), &error);
    assert_contains(ARRAY_LAST(plan.warnings), "folded_one and folded_two are the same code");
    plan_free(&plan);
}

TEST(what_the_process_lacks_is_a_miss_and_no_failure)
{
    struct plan plan;
    struct error error;

    assert_ok(make("v=1@only_returns", "w=1@only_retruns", "x=wacthed", &plan, &error), &error);
    require(plan.probes.count == 1 && plan.misses.count == 2, "one probe and two misses");
    assert_int_equal(plan.misses.items[0].spec, 1);
    assert_contains(plan.misses.items[0].why.text, "did you mean 'only_returns'?");
    assert_int_equal(plan.misses.items[1].spec, 2);
    assert_contains(plan.misses.items[1].why.text, "did you mean 'watched'?");
    plan_free(&plan);
}

TEST(a_watch_covers_its_field_and_has_a_first_value)
{
    static const struct {
        const char *spec;
        size_t offset, size;
        int64_t value;
    } cases[] = {{"v=watched.aligned", 0, 8, 5},
                 {"v=watched.across", 8, 2, 9},
                 {"v=watched.negative", 10, 2, -3},
                 {"v=watched.negative < 0", 10, 2, 1},
                 {"v=*(u16*)(&watched+9)", 8, 4, 0xfd02}};
    struct plan plan;
    struct error error;
    int64_t value;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_ok(make(NULL, NULL, cases[i].spec, &plan, &error), &error);
        require(plan.watches.count == 1 && plan.globals.count == 1, "one watch");
        assert_int_equal(plan.watches.items[0].address, (uintptr_t)&watched + cases[i].offset);
        assert_int_equal(plan.watches.items[0].size, cases[i].size);
        assert_ok(plan_read(getpid(), &plan.globals.items[0].fetch, &value, &error), &error);
        assert_int_equal(value, cases[i].value);
        plan_free(&plan);
    }
    assert_fails_with(make(NULL, NULL, "v=*watched.pointer", &plan, &error), &error,
                      "cannot follow a pointer");
    assert_fails_with(make(NULL, NULL, "v=watched.crossing", &plan, &error), &error,
                      "crosses an 8-byte boundary");
}

TEST(a_first_value_behind_a_null_pointer_is_an_error_and_not_zero)
{
    struct plan plan;
    struct error error;
    int64_t value;

    assert_ok(make("v=*watched.pointer@only_returns", NULL, NULL, &plan, &error), &error);
    assert_ok(plan_read(getpid(), &plan.globals.items[0].fetch, &value, &error), &error);
    assert_int_equal(value, 5);
    watched.pointer = NULL;
    assert_fails_with(plan_read(getpid(), &plan.globals.items[0].fetch, &value, &error), &error,
                      "no memory at 0x0");
    plan_free(&plan);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_probe_moves_to_an_emulated_instruction_and_its_operands_follow),
        cmocka_unit_test(a_probe_stays_where_moving_it_could_be_noticed),
        cmocka_unit_test(every_ret_is_probed_and_knows_the_entry),
        cmocka_unit_test(a_probe_steps_off_a_five_byte_nop),
        cmocka_unit_test(a_tail_call_is_planned_as_its_jump_and_the_entry_and_returns_of_its_callee),
        cmocka_unit_test(a_tail_call_that_cannot_be_followed_is_refused_with_the_cause),
        cmocka_unit_test(code_that_would_give_wrong_values_is_refused),
        cmocka_unit_test(a_function_that_shares_its_code_gets_a_warning),
        cmocka_unit_test(what_the_process_lacks_is_a_miss_and_no_failure),
        cmocka_unit_test(a_watch_covers_its_field_and_has_a_first_value),
        cmocka_unit_test(a_first_value_behind_a_null_pointer_is_an_error_and_not_zero),
        cmocka_unit_test(a_kernel_that_filters_uretprobes_rules_them_out_under_seccomp),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
