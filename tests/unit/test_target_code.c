/* What is read from machine code, against the processor or against code whose meaning is known. */
#include "support/unit.h"

#include "tail_call.h"
#include "target/elf/symbols.h"
#include "target/place/site.h"
#include "target/x86/choices.h"

#include <unistd.h>

#define FUNCTION(name, code)                                                                                 \
    __asm__(".pushsection .text\n.globl " name "\n.type " name ", @function\n" name ":\n" code               \
            "\n.size " name ", . - " name "\n.popsection")

/* For each of the 16 conditions, 16 bytes that take the flags and return whether the jump was taken. */
bool conditions(uint64_t flags);
FUNCTION("conditions", ".irp condition, o, no, b, ae, e, ne, be, a, s, ns, p, np, l, ge, le, g\n"
                       "0: push %rdi; popf; j\\condition 1f; xor %eax, %eax; ret; 1: mov $1, %eax; ret\n"
                       ".fill 16 - (. - 0b), 1, 0xcc\n.endr");

FUNCTION("one", "ret");
FUNCTION("two", "ret");
FUNCTION("three", "ret");
FUNCTION("chooses_by_move", "lea one(%rip), %rax; lea two(%rip), %rdx; lea three(%rip), %rcx\n"
                            "test %edi, %edi; cmovz %rdx, %rax; ret");
FUNCTION("chooses_by_jump", "push %rbx; lea one(%rip), %rbx; call three; test %eax, %eax; jz 1f\n"
                            "lea two(%rip), %rbx; 1: mov %rbx, %rax; pop %rbx; ret");
FUNCTION("chooses_from_memory", "lea one(%rip), %rax; test %edi, %edi; jz 1f; mov (%rsi), %rax; 1: ret");
FUNCTION("chooses_by_a_call", "lea one(%rip), %rax; call three; ret");
FUNCTION("chooses_by_sum", "lea one(%rip), %rax; add %rdi, %rax; ret");

FUNCTION("stores_below", "mov %rdi, -8(%rsp); ret");
FUNCTION("is_a_leaf_with_a_frame", "push %rbp; mov %rsp, %rbp; mov %rdi, -8(%rbp); pop %rbp; ret");
FUNCTION("calls_with_a_frame", "push %rbp; mov %rsp, %rbp; call one; pop %rbp; ret");

static struct process self;

static int open_self(void **state __attribute__((unused)))
{
    struct error error;

    return process_open(getpid(), &self, &error);
}

static int close_self(void **state __attribute__((unused)))
{
    process_close(&self);
    return 0;
}

static struct code code_of(const char *name)
{
    struct symbol_matches matches = {0};
    struct code code;

    symbols_find(self.modules.items, name, true, &matches);
    require(matches.all.count == 1 &&
                site_code_around(self.modules.items, matches.all.items[0]->address, &code),
            "no function %s", name);
    ARRAY_FREE(matches.all);
    return code;
}

TEST(every_conditional_jump_is_predicted_as_the_processor_takes_it)
{
    const uint64_t status_flags = 0x8d5;
    struct code code = code_of("conditions");
    struct instruction jump;

    for (uint64_t offset = 0; offset < code.size; offset += 16) {
        bool (*taken)(uint64_t) = (bool (*)(uint64_t))((const char *)conditions + offset);

        assert_true(code_decode(&code, code.start + offset + 2, &jump));
        for (uint64_t flags = 0; flags <= status_flags; flags++)
            if (!(flags & ~status_flags))
                assert_int_equal(instruction_jumps_if(&jump) >> tail_flag_case(flags) & 1, taken(flags));
    }
    assert_int_equal(code.size, 16 * 16);
}

static bool choices_of(const char *resolver, struct choices *choices)
{
    struct code code = code_of(resolver);

    return choices_find(&code, choices);
}

TEST(a_resolver_has_the_choices_that_can_reach_its_return)
{
    static const char *const resolvers[] = {"chooses_by_move", "chooses_by_jump"};
    struct choices choices;

    for (size_t i = 0; i < COUNT_OF(resolvers); i++) {
        assert_true(choices_of(resolvers[i], &choices));
        assert_int_equal(choices.count, 2);
        assert_int_equal(choices.addresses[0], code_of("one").start);
        assert_int_equal(choices.addresses[1], code_of("two").start);
    }
}

TEST(a_resolver_that_could_return_anything_has_no_choices)
{
    struct choices choices;

    assert_false(choices_of("chooses_from_memory", &choices));
    assert_false(choices_of("chooses_by_a_call", &choices));
    assert_false(choices_of("chooses_by_sum", &choices));
}

static bool may_use_red_zone(const char *name)
{
    struct code code = code_of(name);

    return code_may_use_red_zone(&code);
}

TEST(the_red_zone_is_seen_through_either_pointer)
{
    assert_true(may_use_red_zone("stores_below"));
    assert_true(may_use_red_zone("is_a_leaf_with_a_frame"));
    assert_false(may_use_red_zone("calls_with_a_frame"));
    assert_false(may_use_red_zone("one"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_conditional_jump_is_predicted_as_the_processor_takes_it),
        cmocka_unit_test(a_resolver_has_the_choices_that_can_reach_its_return),
        cmocka_unit_test(a_resolver_that_could_return_anything_has_no_choices),
        cmocka_unit_test(the_red_zone_is_seen_through_either_pointer),
    };

    return cmocka_run_group_tests(tests, open_self, close_self);
}
