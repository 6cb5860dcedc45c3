/* A forward data-flow analysis. Each register has a set of the addresses that it may hold, and the sets only
 * grow, so passes over the code reach a fixed point. */
#include "target/x86/choices.h"

#include <sys/param.h>

#define ANYTHING (UINT32_C(1) << CHOICES_MAX)

enum {
    RESOLVER_BYTES_MAX = 4096,
};

/* Before an instruction. Every set is empty until it is reached. */
struct state {
    uint32_t registers[FETCH_RSP + 1];
};

struct analysis {
    const struct code *code;
    struct choices *choices;
    struct state *states; /* by the distance from the start */
    uint32_t returned;
    bool grew;
};

static uint32_t set_of(struct analysis *analysis, uint64_t address)
{
    struct choices *choices = analysis->choices;
    size_t i = 0;

    if (!image_is_code(analysis->code->image, address))
        return ANYTHING;
    while (i < choices->count && choices->addresses[i] != address)
        i++;
    if (i == choices->count && i < CHOICES_MAX)
        choices->addresses[choices->count++] = address;
    return UINT32_C(1) << i;
}

/* What the instruction leaves in its first operand. */
static uint32_t result_of(struct analysis *analysis, const struct instruction *at, const struct state *before)
{
    const ZydisDecodedOperand *to = &at->operands[0], *from = &at->operands[1];
    bool conditional = at->info.meta.category == ZYDIS_CATEGORY_CMOV;

    if (at->info.mnemonic == ZYDIS_MNEMONIC_LEA && from->mem.base == ZYDIS_REGISTER_RIP && to->size == 64)
        return set_of(analysis, at->next + from->mem.disp.value);
    if (at->info.mnemonic != ZYDIS_MNEMONIC_MOV && !conditional)
        return ANYTHING;
    if (from->type == ZYDIS_OPERAND_TYPE_IMMEDIATE && to->size >= 32)
        return set_of(analysis, from->imm.value.u);
    if (from->type != ZYDIS_OPERAND_TYPE_REGISTER || to->size != 64 ||
        code_register(from->reg.value) == FETCH_NO_REGISTER)
        return ANYTHING;
    return before->registers[code_register(from->reg.value)] |
           (conditional ? before->registers[code_register(to->reg.value)] : 0);
}

static void flow_to(struct analysis *analysis, uint64_t address, const struct state *state)
{
    uint64_t distance = address - analysis->code->start;

    if (distance >= analysis->code->size) {
        analysis->returned |= ANYTHING;
        return;
    }
    for (size_t i = 0; i < COUNT_OF(state->registers); i++) {
        uint32_t *set = &analysis->states[distance].registers[i];

        analysis->grew = analysis->grew || (state->registers[i] & ~*set);
        *set |= state->registers[i];
    }
}

static void step(struct analysis *analysis, const struct instruction *at, struct state before)
{
    ZydisInstructionCategory category = at->info.meta.category;
    struct state after = before;
    uint64_t target = 0;

    for (size_t i = 0; category == ZYDIS_CATEGORY_CALL && i < COUNT_OF(after.registers); i++)
        after.registers[i] = i > FETCH_RBX ? ANYTHING : after.registers[i];
    for (unsigned i = 0; i < at->info.operand_count; i++) {
        const ZydisDecodedOperand *operand = &at->operands[i];

        if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
            (operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) &&
            code_register(operand->reg.value) != FETCH_NO_REGISTER)
            after.registers[code_register(operand->reg.value)] =
                i ? ANYTHING : result_of(analysis, at, &before);
    }
    if (instruction_is_jump(at)) {
        instruction_target(at, &target);
        flow_to(analysis, target, &after);
    }
    if (category == ZYDIS_CATEGORY_RET)
        analysis->returned |= before.registers[FETCH_RAX];
    else if (category != ZYDIS_CATEGORY_UNCOND_BR)
        flow_to(analysis, at->next, &after);
}

bool choices_find(const struct code *resolver, struct choices *choices)
{
    if (!resolver->size || resolver->size > RESOLVER_BYTES_MAX)
        return false;

    struct analysis analysis = {resolver, choices, NEW_ARRAY(struct state, resolver->size), .grew = true};
    struct instruction at;
    size_t kept = 0;

    choices->count = 0;
    for (size_t i = 0; i < COUNT_OF(analysis.states->registers); i++)
        analysis.states->registers[i] = ANYTHING;
    while (analysis.grew && !(analysis.returned & ANYTHING)) {
        analysis.grew = false;
        for (uint64_t i = 0; i < resolver->size; i++) {
            if (!analysis.states[i].registers[FETCH_RAX])
                continue;
            if (code_decode(resolver, resolver->start + i, &at))
                step(&analysis, &at, analysis.states[i]);
            else
                analysis.returned |= ANYTHING;
        }
    }
    free(analysis.states);
    for (size_t i = 0; i < choices->count; i++)
        if (analysis.returned >> i & 1)
            choices->addresses[kept++] = choices->addresses[i];
    choices->count = kept;
    return kept && !(analysis.returned & ANYTHING);
}
