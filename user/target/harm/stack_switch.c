/* Compilers only add to the stack pointer, or, in a function with a frame pointer, restore it from a register
 * or from the frame. Any other load of it is taken for a switch. One pass over the bytes finds what could be
 * a load, and only the functions around those are decoded. */
#include "target/harm/stack_switch.h"

#include "target/place/site.h"
#include "target/x86/frames.h"

/* REX.W, then mov, xchg or lea with rsp in the right field of ModRM, or the short xchg with rax. */
static bool may_load_rsp(const uint8_t *bytes)
{
    if ((bytes[0] & 0xf8) != 0x48)
        return false;

    bool as_reg = !(bytes[0] & 4) && (bytes[2] & 0x38) == 0x20;
    bool as_rm = !(bytes[0] & 1) && (bytes[2] & 0xc7) == 0xc4;

    return (bytes[1] == 0x89 && as_rm) || ((bytes[1] == 0x8b || bytes[1] == 0x8d) && as_reg) ||
           (bytes[1] == 0x87 && (as_reg || as_rm)) || (bytes[1] == 0x94 && !(bytes[0] & 1));
}

static bool is_rsp(const ZydisDecodedOperand *operand)
{
    return operand->type == ZYDIS_OPERAND_TYPE_REGISTER && operand->reg.value == ZYDIS_REGISTER_RSP;
}

/* clang reaches the locals of a realigned frame through rbx. */
static bool is_outside_frame(const ZydisDecodedOperand *operand)
{
    return operand->type == ZYDIS_OPERAND_TYPE_MEMORY && operand->mem.base != ZYDIS_REGISTER_RBP &&
           operand->mem.base != ZYDIS_REGISTER_RSP && operand->mem.base != ZYDIS_REGISTER_RBX;
}

/* A function that restores its stack pointer has first moved it by a variable amount, or rounded it. */
static bool sizes_its_frame(const struct code *function)
{
    struct instruction at = {.next = function->start};

    while (code_decode(function, at.next, &at)) {
        const ZydisDecodedOperand *to = &at.operands[0], *from = &at.operands[1];

        if ((at.info.mnemonic == ZYDIS_MNEMONIC_SUB && to->size == 64 &&
             from->type == ZYDIS_OPERAND_TYPE_REGISTER) ||
            (at.info.mnemonic == ZYDIS_MNEMONIC_AND && is_rsp(to)) ||
            (at.info.mnemonic == ZYDIS_MNEMONIC_MOV && is_rsp(from) &&
             to->type == ZYDIS_OPERAND_TYPE_REGISTER && to->reg.value != ZYDIS_REGISTER_RBP))
            return true;
    }
    return false;
}

static bool switches(struct frames *frames, const struct code *function, const struct instruction *at)
{
    const ZydisDecodedOperand *from = &at->operands[1];
    bool computes = at->info.mnemonic == ZYDIS_MNEMONIC_LEA;
    ZydisRegister source = from->type == ZYDIS_OPERAND_TYPE_REGISTER ? from->reg.value
                           : computes                                ? from->mem.base
                                                                     : ZYDIS_REGISTER_NONE;

    if (at->info.mnemonic == ZYDIS_MNEMONIC_XCHG)
        return true;
    if (source == ZYDIS_REGISTER_RSP)
        return false;

    enum frame_kind frame = frames_kind(frames, at->address);

    if (source == ZYDIS_REGISTER_RBP)
        return frame == FRAME_NONE || frame == FRAME_FIXED;
    return frame != FRAME_BASED || (!computes && is_outside_frame(from)) || !sizes_its_frame(function);
}

/* Where no function is known, the bytes are taken for an instruction. */
static bool switches_at(struct module *module, struct frames *frames, uint64_t address)
{
    struct code function = {.image = module->image};

    if (!image_unwind_range(module->image, address, &function.start, &function.size) &&
        !site_code_around(module, address, &function))
        function = (struct code){module->image, address, ZYDIS_MAX_INSTRUCTION_LENGTH};

    struct instruction at = {.next = function.start};

    while (at.next <= address && code_decode(&function, at.next, &at))
        if (at.address == address)
            return switches(frames, &function, &at);
    return false;
}

bool stack_switch_find(struct module *module, uint64_t *address)
{
    struct frames *frames = frames_open(module->image);
    bool found = false;

    ARRAY_FOR_EACH (segment, module->image->segments) {
        struct span text = image_at(module->image, segment->p_vaddr);

        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
            continue;
        for (size_t i = 0; !found && i + 3 <= text.size; i++) {
            *address = segment->p_vaddr + i;
            found = may_load_rsp(text.bytes + i) && switches_at(module, frames, *address);
        }
    }
    frames_close(frames);
    return found;
}
