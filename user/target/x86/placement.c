#include "target/x86/placement.h"

#include "target/x86/machine.h"
#include "target/x86/references.h"

enum {
    SKIPPED_MAX = 16, /* instructions */
    LONG_NOP_BYTES = 5,
};

/* Only the plain encodings, which every kernel that we support emulates. */
static bool is_emulated(const struct code *code, const struct instruction *at)
{
    const uint8_t *bytes = image_at(code->image, at->address).bytes;

    switch (at->info.length) {
    case 1:
        return bytes[0] == 0x90 || (bytes[0] & 0xf8) == 0x50;
    case 2:
        return bytes[0] == 0xeb || (bytes[0] & 0xf0) == 0x70 ||
               (bytes[0] == 0x41 && (bytes[1] & 0xf8) == 0x50);
    case 5:
        return bytes[0] == 0xe8 || bytes[0] == 0xe9;
    case 6:
        return bytes[0] == 0x0f && (bytes[1] & 0xf0) == 0x80;
    default:
        return false;
    }
}

bool placement_is_safe(const struct image *image, uint64_t address)
{
    static const uint8_t mistaken[] = {0x90, 0x9a, 0x9d, 0xc2, 0xc3, 0xca,
                                       0xcb, 0xe8, 0xe9, 0xea, 0xeb, 0xff};
    struct code code = {image, address, ZYDIS_MAX_INSTRUCTION_LENGTH};
    struct instruction at;

    return code_decode(&code, address, &at) &&
           (at.info.encoding == ZYDIS_INSTRUCTION_ENCODING_LEGACY ||
            ((at.info.opcode & 0xf0) != 0x70 && !memchr(mistaken, at.info.opcode, sizeof(mistaken))));
}

static bool decode_one(const struct image *image, uint64_t address, struct instruction *at)
{
    return code_decode(&(struct code){image, address, ZYDIS_MAX_INSTRUCTION_LENGTH}, address, at);
}

bool placement_is_long_nop(const struct image *image, uint64_t address)
{
    struct instruction at;

    return decode_one(image, address, &at) && at.info.mnemonic == ZYDIS_MNEMONIC_NOP &&
           at.info.length == LONG_NOP_BYTES;
}

bool placement_is_plain(const struct image *image, uint64_t address)
{
    static const uint8_t refused[] = {0x26, 0x2e, 0x36, 0x3e, 0xf0}; /* es, cs, ss, ds and lock */
    struct instruction at;

    if (!decode_one(image, address, &at) || at.info.meta.category == ZYDIS_CATEGORY_INTERRUPT ||
        at.info.mnemonic == ZYDIS_MNEMONIC_HLT)
        return false;
    for (unsigned i = 0; i < at.info.raw.prefix_count; i++)
        if (memchr(refused, at.info.raw.prefixes[i].value, sizeof(refused)) ||
            (at.info.raw.prefixes[i].value == 0x66 && instruction_branches(&at)))
            return false;
    return placement_is_safe(image, address) && !placement_is_long_nop(image, address);
}

static bool reads_own_data(const struct code *code, const struct instruction *at,
                           const ZydisDecodedOperand *operand)
{
    uint64_t address = at->next + operand->mem.disp.value;

    if (operand->mem.base != ZYDIS_REGISTER_RIP || operand->mem.segment != ZYDIS_REGISTER_DS ||
        (operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE))
        return false;
    ARRAY_FOR_EACH (segment, code->image->segments)
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_R) && address >= segment->p_vaddr &&
            address - segment->p_vaddr + operand->size / 8 <= segment->p_memsz)
            return true;
    return false;
}

/* It cannot fault, and changes nothing but general registers and flags. */
static bool is_silent(const struct code *code, const struct instruction *at)
{
    static const ZydisMnemonic harmless[] = {
        ZYDIS_MNEMONIC_MOV, ZYDIS_MNEMONIC_MOVZX, ZYDIS_MNEMONIC_MOVSX, ZYDIS_MNEMONIC_MOVSXD,
        ZYDIS_MNEMONIC_LEA, ZYDIS_MNEMONIC_ADD,   ZYDIS_MNEMONIC_SUB,   ZYDIS_MNEMONIC_AND,
        ZYDIS_MNEMONIC_OR,  ZYDIS_MNEMONIC_XOR,   ZYDIS_MNEMONIC_CMP,   ZYDIS_MNEMONIC_TEST,
        ZYDIS_MNEMONIC_SHL, ZYDIS_MNEMONIC_SHR,   ZYDIS_MNEMONIC_SAR,   ZYDIS_MNEMONIC_NEG,
        ZYDIS_MNEMONIC_NOT, ZYDIS_MNEMONIC_INC,   ZYDIS_MNEMONIC_DEC,   ZYDIS_MNEMONIC_IMUL};
    bool silent = false;

    if (at->info.mnemonic == ZYDIS_MNEMONIC_ENDBR64)
        return true;
    for (size_t i = 0; i < COUNT_OF(harmless); i++)
        silent = silent || at->info.mnemonic == harmless[i];
    for (unsigned i = 0; silent && i < at->info.operand_count_visible; i++) {
        const ZydisDecodedOperand *operand = &at->operands[i];

        if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER)
            silent = code_register(operand->reg.value) != FETCH_NO_REGISTER;
        else if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY)
            silent = at->info.mnemonic == ZYDIS_MNEMONIC_LEA || reads_own_data(code, at, operand);
    }
    return silent;
}

/* Points the operand at wherever its register's value is now. */
static bool follow(const struct machine *machine, struct fetch_operand *operand)
{
    unsigned needed = operand->load_count ? 8 : (operand->shift + operand->bits + 7U) / 8;

    if (operand->base == FETCH_NO_REGISTER || operand->index != FETCH_NO_REGISTER)
        return operand->index == FETCH_NO_REGISTER;
    if (operand->base == FETCH_RSP) {
        operand->constant = (int64_t)((uint64_t)operand->constant - machine->registers[FETCH_RSP].offset);
        return machine->registers[FETCH_RSP].on_stack;
    }
    for (unsigned number = 0; number <= FETCH_RDI; number++) {
        unsigned same = 0;

        while (same < needed &&
               machine->registers[number].bytes[same] == origin_of_register(operand->base, same))
            same++;
        if (same == needed) {
            operand->base = number;
            return true;
        }
    }
    return false;
}

/* A jump through a table could land anywhere, and so could one that we failed to decode. */
static bool has_only_direct_jumps(const struct code *code)
{
    struct instruction at = {.next = code->start};
    uint64_t target;

    while (code_decode(code, at.next, &at))
        if (instruction_is_jump(&at) && !instruction_target(&at, &target))
            return false;
    return at.next == code->start + code->size;
}

uint64_t placement_past_long_nop(const struct code *function, uint64_t address)
{
    uint64_t next = address + LONG_NOP_BYTES;
    struct instruction at;

    /* A one-byte nop is the place of another probe or an annotation. */
    if (!placement_is_long_nop(function->image, address) || !code_decode(function, next, &at) ||
        (at.info.mnemonic == ZYDIS_MNEMONIC_NOP && at.info.length == 1))
        return address;
    return placement_is_plain(function->image, next) && has_only_direct_jumps(function) &&
                   !code_jumps_to(function, next) && !references_from_afar(function->image, next, next)
               ? next
               : address;
}

uint64_t placement_choose(const struct code *function, struct fetch *fetches, size_t count)
{
    struct fetch *moved = xmemdup(fetches, count * sizeof(*fetches));
    struct instruction at = {.next = function->start};
    struct machine machine;
    bool found = false;

    machine_start(&machine);
    for (int i = 0; i <= SKIPPED_MAX && code_decode(function, at.next, &at); i++) {
        found = is_emulated(function, &at);
        if (found || !is_silent(function, &at))
            break;
        machine_step(&machine, &at);
    }
    found = found && at.address != function->start;
    for (size_t i = 0; i < count; i++)
        found = found && follow(&machine, &moved[i].left) && follow(&machine, &moved[i].right);
    /* Cold parts and hand-written assembly jump into the middle of functions from far away. */
    found = found && has_only_direct_jumps(function) &&
            !references_in_code(function->image, function->start + 1, at.address);
    if (found)
        memcpy(fetches, moved, count * sizeof(*fetches));
    machine_free(&machine);
    free(moved);
    return found ? at.address : function->start;
}
