#include "target/x86/code.h"

#include "tail_call.h"

#include <sys/param.h>

enum {
    GO_STACK_CHECK_MAX = 8, /* instructions */
    GO_STACK_GUARD = 16,    /* the offsets of stackguard0 and stackguard1 in a goroutine */
    GO_SYSTEM_STACK_GUARD = 24,
    LOOK_AHEAD_MAX = 256,
};

bool code_decode(const struct code *code, uint64_t address, struct instruction *instruction)
{
    struct span bytes = image_at(code->image, address);
    ZydisDecoder decoder;

    if (address - code->start >= code->size || !bytes.size)
        return false;
    ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
    if (!ZYAN_SUCCESS(ZydisDecoderDecodeFull(&decoder, bytes.bytes,
                                             MIN(bytes.size, code->size - (address - code->start)),
                                             &instruction->info, instruction->operands)))
        return false;
    instruction->address = address;
    instruction->next = address + instruction->info.length;
    return true;
}

bool instruction_is_jump(const struct instruction *instruction)
{
    ZydisInstructionCategory category = instruction->info.meta.category;

    return category == ZYDIS_CATEGORY_COND_BR || category == ZYDIS_CATEGORY_UNCOND_BR;
}

bool instruction_branches(const struct instruction *instruction)
{
    ZydisInstructionCategory category = instruction->info.meta.category;

    return instruction_is_jump(instruction) || category == ZYDIS_CATEGORY_CALL ||
           category == ZYDIS_CATEGORY_RET || category == ZYDIS_CATEGORY_SYSCALL ||
           category == ZYDIS_CATEGORY_INTERRUPT || instruction->info.mnemonic == ZYDIS_MNEMONIC_UD2;
}

bool instruction_target(const struct instruction *instruction, uint64_t *target)
{
    const ZydisDecodedOperand *operand = &instruction->operands[0];

    if (!instruction->info.operand_count || operand->type != ZYDIS_OPERAND_TYPE_IMMEDIATE ||
        !operand->imm.is_relative)
        return false;
    *target = instruction->next + operand->imm.value.u;
    return true;
}

uint32_t instruction_jumps_if(const struct instruction *instruction)
{
    unsigned opcode = instruction->info.opcode;
    uint32_t cases = 0;

    if (instruction->info.mnemonic == ZYDIS_MNEMONIC_JMP)
        return UINT32_MAX;
    if ((opcode & 0xf0) != 0x70 && (opcode & 0xf0) != 0x80)
        return 0;
    /* The opcode's low four bits are one of eight conditions, and whether it is negated. */
    for (uint64_t flags = 0; flags < (uint64_t)ZYDIS_CPUFLAG_OF << 1; flags++) {
        bool carry = flags & ZYDIS_CPUFLAG_CF, zero = flags & ZYDIS_CPUFLAG_ZF,
             sign = flags & ZYDIS_CPUFLAG_SF;
        bool overflow = flags & ZYDIS_CPUFLAG_OF, parity = flags & ZYDIS_CPUFLAG_PF, less = sign != overflow;
        const bool conditions[] = {overflow, carry, zero, carry || zero, sign, parity, less, less || zero};

        cases |= (uint32_t)(conditions[opcode >> 1 & 7] != (opcode & 1)) << tail_flag_case(flags);
    }
    return cases;
}

enum fetch_register code_register(ZydisRegister name)
{
    static const enum fetch_register by_encoding[] = {
        FETCH_RAX, FETCH_RCX, FETCH_RDX, FETCH_RBX, FETCH_RSP, FETCH_RBP, FETCH_RSI, FETCH_RDI,
        FETCH_R8,  FETCH_R9,  FETCH_R10, FETCH_R11, FETCH_R12, FETCH_R13, FETCH_R14, FETCH_R15};
    ZydisRegister whole = ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, name);

    if (whole < ZYDIS_REGISTER_RAX || whole > ZYDIS_REGISTER_R15)
        return FETCH_NO_REGISTER;
    return by_encoding[whole - ZYDIS_REGISTER_RAX];
}

bool code_jumps_to(const struct code *code, uint64_t address)
{
    struct instruction at = {.next = code->start};
    uint64_t target;

    while (code_decode(code, at.next, &at))
        if (instruction_is_jump(&at) && instruction_target(&at, &target) && target == address)
            return true;
    return false;
}

uint64_t code_after_go_stack_check(const struct code *code)
{
    struct instruction at = {.next = code->start};
    bool compared = false;

    for (int i = 0; i < GO_STACK_CHECK_MAX && code_decode(code, at.next, &at); i++) {
        const ZydisDecodedOperand *left = &at.operands[0], *right = &at.operands[1];

        if (compared && at.info.mnemonic == ZYDIS_MNEMONIC_JBE)
            return at.next;
        compared =
            at.info.mnemonic == ZYDIS_MNEMONIC_CMP && left->type == ZYDIS_OPERAND_TYPE_REGISTER &&
            (left->reg.value == ZYDIS_REGISTER_RSP || left->reg.value == ZYDIS_REGISTER_R12) &&
            right->type == ZYDIS_OPERAND_TYPE_MEMORY &&
            (right->mem.disp.value == GO_STACK_GUARD || right->mem.disp.value == GO_SYSTEM_STACK_GUARD);
    }
    return code->start;
}

/* The most bytes of the register that the instruction reads, or writes. */
static unsigned bytes_touched(const struct instruction *at, enum fetch_register number, unsigned actions)
{
    bool reads = actions & ZYDIS_OPERAND_ACTION_MASK_READ;
    unsigned most = 0;

    for (unsigned i = 0; i < at->info.operand_count && at->info.mnemonic != ZYDIS_MNEMONIC_NOP; i++) {
        const ZydisDecodedOperand *operand = &at->operands[i];

        if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER && (operand->actions & actions) &&
            code_register(operand->reg.value) == number)
            most = MAX(most, operand->size / 8U);
        if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY && reads &&
            (code_register(operand->mem.base) == number || code_register(operand->mem.index) == number))
            most = MAX(most, at->info.mnemonic == ZYDIS_MNEMONIC_LEA ? at->info.operand_width / 8U : 8U);
    }
    return most;
}

bool code_moves_stack_pointer(const struct code *code)
{
    struct instruction at = {.next = code->start};

    while (code_decode(code, at.next, &at))
        if (at.info.mnemonic != ZYDIS_MNEMONIC_RET &&
            bytes_touched(&at, FETCH_RSP, ZYDIS_OPERAND_ACTION_MASK_WRITE))
            return true;
    return !code->size || at.next != code->start + code->size;
}

/* Compilers use it only in functions that call nothing, and reach it through the stack or frame pointer. */
bool code_may_use_red_zone(const struct code *code)
{
    struct instruction at = {.next = code->start};
    bool calls = false, copies_pointer = false;

    while (code_decode(code, at.next, &at)) {
        calls = calls || at.info.meta.category == ZYDIS_CATEGORY_CALL;
        for (unsigned i = 0; i < at.info.operand_count_visible; i++) {
            const ZydisDecodedOperand *operand = &at.operands[i];

            if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY && operand->mem.base == ZYDIS_REGISTER_RSP &&
                operand->mem.disp.value < 0)
                return true;
            copies_pointer = copies_pointer || (i && operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
                                                operand->reg.value == ZYDIS_REGISTER_RSP);
        }
    }
    return at.next != code->start + code->size || (copies_pointer && !calls);
}

unsigned code_argument_size(const struct code *code, enum fetch_register number)
{
    struct instruction at = {.next = code->start};

    for (int i = 0; i < LOOK_AHEAD_MAX && code_decode(code, at.next, &at); i++) {
        unsigned read = bytes_touched(&at, number, ZYDIS_OPERAND_ACTION_MASK_READ);
        bool written = bytes_touched(&at, number, ZYDIS_OPERAND_ACTION_MASK_WRITE);

        /* "xor %edi,%edi" clears the register without looking at it. */
        if (written && at.info.mnemonic == ZYDIS_MNEMONIC_XOR &&
            at.operands[1].type == ZYDIS_OPERAND_TYPE_REGISTER &&
            at.operands[0].reg.value == at.operands[1].reg.value)
            return 0;
        if (read || written || (instruction_branches(&at) && at.info.meta.category != ZYDIS_CATEGORY_COND_BR))
            return read;
    }
    return 0;
}

unsigned code_result_size(const struct code *code)
{
    struct instruction at = {.next = code->start};
    unsigned last = 0, most = 0;

    while (code_decode(code, at.next, &at)) {
        unsigned written = bytes_touched(&at, FETCH_RAX, ZYDIS_OPERAND_ACTION_MASK_WRITE);

        if (at.info.mnemonic == ZYDIS_MNEMONIC_RET && !last)
            return 0;
        if (at.info.mnemonic == ZYDIS_MNEMONIC_RET)
            most = MAX(most, last);
        else if (at.info.meta.category == ZYDIS_CATEGORY_CALL ||
                 at.info.meta.category == ZYDIS_CATEGORY_SYSCALL)
            last = 0;
        else if (written)
            last = written;
    }
    return most;
}
