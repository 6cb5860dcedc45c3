#include "target/x86/machine.h"

#include "target/value/operand.h"

#include <sys/param.h>

void machine_start(struct machine *machine)
{
    *machine = (struct machine){.registers[FETCH_RSP].on_stack = true};
    for (unsigned number = 0; number <= FETCH_RDI; number++)
        for (unsigned byte = 0; byte < 8; byte++)
            machine->registers[number].bytes[byte] = origin_of_register(number, byte);
}

void machine_free(struct machine *machine)
{
    map_free(&machine->stack);
    map_free(&machine->first_held);
}

static origin held(const struct map *stack, int64_t offset)
{
    uint64_t found = map_get(stack, offset, 0);

    if (found != MAP_ABSENT)
        return (origin)found;
    return offset >= 8 && offset < ORIGIN_STACK_REACH ? ORIGIN_STACK + (origin)offset : ORIGIN_UNKNOWN;
}

origin machine_first_held(const struct machine *machine, int64_t offset)
{
    /* An argument that came on the stack is there from the start. */
    return held(offset >= 8 ? &(struct map){0} : &machine->first_held, offset);
}

static void store(struct machine *machine, int64_t offset, unsigned size,
                  const struct machine_register *value)
{
    for (unsigned i = 0; i < size; i++) {
        origin byte = i < 8 ? value->bytes[i] : ORIGIN_UNKNOWN;

        if (map_put(&machine->stack, offset + i, 0, byte) == MAP_ABSENT)
            map_put(&machine->first_held, offset + i, 0, byte);
    }
}

static bool stack_offset(const struct machine *machine, const ZydisDecodedOperand *operand, int64_t *offset)
{
    if (operand->type != ZYDIS_OPERAND_TYPE_MEMORY || operand->mem.index != ZYDIS_REGISTER_NONE ||
        ZydisRegisterGetClass(operand->mem.base) != ZYDIS_REGCLASS_GPR64)
        return false;

    const struct machine_register *base = &machine->registers[code_register(operand->mem.base)];

    *offset = base->offset + operand->mem.disp.value;
    return base->on_stack;
}

static bool is_high_byte(ZydisRegister name)
{
    return name >= ZYDIS_REGISTER_AH && name <= ZYDIS_REGISTER_BH;
}

static struct machine_register read_operand(const struct machine *machine, const ZydisDecodedOperand *operand)
{
    struct machine_register value = {0};
    unsigned size = MIN(operand->size / 8U, 8);
    int64_t offset;

    if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
        code_register(operand->reg.value) != FETCH_NO_REGISTER) {
        const struct machine_register *whole = &machine->registers[code_register(operand->reg.value)];

        if (size == 8)
            return *whole;
        memcpy(value.bytes, whole->bytes + is_high_byte(operand->reg.value), size * sizeof(origin));
    } else if (stack_offset(machine, operand, &offset)) {
        for (unsigned i = 0; i < size; i++)
            value.bytes[i] = held(&machine->stack, offset + i);
    }
    return value;
}

static void write_operand(struct machine *machine, const ZydisDecodedOperand *operand,
                          struct machine_register value)
{
    int64_t offset;

    if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
        code_register(operand->reg.value) != FETCH_NO_REGISTER)
        machine->registers[code_register(operand->reg.value)] =
            is_high_byte(operand->reg.value) ? (struct machine_register){0} : value;
    else if (stack_offset(machine, operand, &offset))
        store(machine, offset, operand->size / 8U, &value);
}

/* What the instruction leaves in its first operand, as far as that is followed. */
static struct machine_register result_of(const struct machine *machine, const struct instruction *at)
{
    const ZydisDecodedOperand *first = &at->operands[0], *second = &at->operands[1];
    struct machine_register value = {0};

    switch (at->info.mnemonic) {
    case ZYDIS_MNEMONIC_MOV:
    case ZYDIS_MNEMONIC_MOVZX:
    case ZYDIS_MNEMONIC_MOVSX:
    case ZYDIS_MNEMONIC_MOVSXD:
        return read_operand(machine, second);
    case ZYDIS_MNEMONIC_LEA:
        value.on_stack = first->size == 64 && stack_offset(machine, second, &value.offset);
        return value;
    case ZYDIS_MNEMONIC_ADD:
    case ZYDIS_MNEMONIC_SUB:
        if (second->type != ZYDIS_OPERAND_TYPE_IMMEDIATE)
            return value;
        value.on_stack = read_operand(machine, first).on_stack;
        value.offset = read_operand(machine, first).offset +
                       (at->info.mnemonic == ZYDIS_MNEMONIC_ADD ? second->imm.value.s : -second->imm.value.s);
        return value;
    default:
        return value;
    }
}

void machine_step(struct machine *machine, const struct instruction *at)
{
    struct machine_register *stack_pointer = &machine->registers[FETCH_RSP];

    if (at->info.mnemonic == ZYDIS_MNEMONIC_PUSH && at->info.operand_width == 64 && stack_pointer->on_stack) {
        struct machine_register value = read_operand(machine, &at->operands[0]);

        stack_pointer->offset -= 8;
        /* LLVM makes room for a slot by pushing rax, which is no store of a value. */
        if (value.bytes[0] != origin_of_register(FETCH_RAX, 0))
            store(machine, stack_pointer->offset, 8, &value);
        return;
    }

    struct machine_register result = result_of(machine, at);

    for (unsigned i = 0; i < at->info.operand_count; i++)
        if (at->operands[i].actions & ZYDIS_OPERAND_ACTION_MASK_WRITE)
            write_operand(machine, &at->operands[i], i ? (struct machine_register){0} : result);
}

bool origin_operand(const origin *bytes, unsigned size, struct fetch_operand *operand)
{
    for (unsigned i = 0; i < size; i++)
        if (bytes[0] == ORIGIN_UNKNOWN || bytes[i] != bytes[0] + (origin)i)
            return false;
    if (bytes[0] >= ORIGIN_STACK) {
        *operand = operand_register(FETCH_RSP);
        return operand_load(operand, bytes[0] - ORIGIN_STACK, size);
    }
    *operand = operand_register(origin_register(bytes[0]));
    operand_narrow(operand, 8 * origin_byte(bytes[0]), 8 * size, false);
    return true;
}
