#include "target/value/location.h"

#include <dwarf.h>
#include <sys/param.h>

enum {
    PROLOGUE_MAX = 256, /* instructions */
};

struct expression {
    Dwarf_Attribute attribute;
    Dwarf_Op *steps;
    size_t count;
    bool everywhere; /* it is not from a list */
};

/* Other registers hold a parameter only once the prologue has moved it there. */
static bool argument_register(const struct site *site, uint64_t dwarf_number, enum fetch_register *number)
{
    static const enum fetch_register by_dwarf_number[] = {FETCH_RAX, FETCH_RDX, FETCH_RCX, FETCH_RBX,
                                                          FETCH_RSI, FETCH_RDI, FETCH_RBP, FETCH_RSP,
                                                          FETCH_R8,  FETCH_R9,  FETCH_R10, FETCH_R11};

    if (dwarf_number >= COUNT_OF(by_dwarf_number))
        return false;
    *number = by_dwarf_number[dwarf_number];
    if (*number == FETCH_RAX || *number == FETCH_RBX || *number == FETCH_R10 || *number == FETCH_R11)
        return site->symbol.from_go;
    return *number != FETCH_RBP && *number != FETCH_RSP;
}

static bool pushes_number(const Dwarf_Op *step, int64_t *number)
{
    *number = step->atom >= DW_OP_lit0 ? (int64_t)step->atom - DW_OP_lit0 : (int64_t)step->number;
    return (step->atom >= DW_OP_lit0 && step->atom <= DW_OP_lit31) ||
           (step->atom >= DW_OP_const1u && step->atom <= DW_OP_consts);
}

/* LLVM describes a field or a bool as its register, shifted by whole bytes and then masked or converted. The
 * masks and conversions must keep all `size` bytes, or the one bit of a bool. */
static bool read_extraction(const struct expression *piece, uint64_t size, unsigned *first_byte)
{
    uint64_t needed = size == 8 ? UINT64_MAX : (UINT64_C(1) << 8 * size) - 1;
    Dwarf_Attribute attribute = piece->attribute;
    Dwarf_Die type;
    int64_t number;

    for (size_t i = 1; i + 1 < piece->count; i++) {
        const Dwarf_Op *step = &piece->steps[i];

        if (step->atom == DW_OP_convert && (size == 1 || (!dwarf_getlocation_die(&attribute, step, &type) &&
                                                          dwarf_bytesize(&type) >= (int)size)))
            continue;
        if (!pushes_number(step, &number))
            return false;
        if (i == 1 && step[1].atom == DW_OP_shr && number % 8 == 0 && (uint64_t)number / 8 <= 8 - size)
            *first_byte = number / 8;
        else if (step[1].atom != DW_OP_and ||
                 (((uint64_t)number & needed) != needed && (size != 1 || number != 1)))
            return false;
        i++;
    }
    return true;
}

/* The origin of the first of `size` bytes, if they are in a register. */
static origin read_register(const struct site *site, const struct expression *piece, uint64_t size)
{
    const Dwarf_Op *first = piece->steps;
    struct expression inner = {0};
    Dwarf_Attribute attribute = piece->attribute;
    enum fetch_register number;
    unsigned byte = 0;
    bool found;

    if (!piece->count || size > 8 ||
        (piece->count > 1 &&
         (first[piece->count - 1].atom != DW_OP_stack_value || !read_extraction(piece, size, &byte))))
        return ORIGIN_UNKNOWN;
    if (piece->count == 1)
        found = argument_register(site, (uint64_t)first->atom - DW_OP_reg0, &number);
    else if (first->atom != DW_OP_entry_value && first->atom != DW_OP_GNU_entry_value)
        found = !first->number && argument_register(site, (uint64_t)first->atom - DW_OP_breg0, &number);
    else
        found = !dwarf_getlocation_attr(&attribute, first, &inner.attribute) &&
                !dwarf_getlocation(&inner.attribute, &inner.steps, &inner.count) && inner.count == 1 &&
                argument_register(site, (uint64_t)inner.steps->atom - DW_OP_reg0, &number);
    return found ? origin_of_register(number, byte) : ORIGIN_UNKNOWN;
}

/* Runs the first straight line of code. The "and $1" with which LLVM stores a bool changes no valid one. */
static void run_prologue(const struct site *site, struct machine *machine, int64_t *frame_bottom)
{
    struct instruction at = {.next = site->code.start};
    bool building = true;

    machine_start(machine);
    for (int i = 0; i < PROLOGUE_MAX && code_decode(&site->code, at.next, &at) && !instruction_branches(&at);
         i++) {
        if (at.info.mnemonic != ZYDIS_MNEMONIC_AND || at.info.operand_width != 8 ||
            at.operands[1].type != ZYDIS_OPERAND_TYPE_IMMEDIATE || at.operands[1].imm.value.u != 1)
            machine_step(machine, &at);
        building =
            building &&
            (at.info.mnemonic == ZYDIS_MNEMONIC_PUSH || at.info.mnemonic == ZYDIS_MNEMONIC_ENDBR64 ||
             (at.info.mnemonic == ZYDIS_MNEMONIC_SUB && at.operands[0].type == ZYDIS_OPERAND_TYPE_REGISTER &&
              at.operands[0].reg.value == ZYDIS_REGISTER_RSP));
        if (building)
            *frame_bottom = machine->registers[FETCH_RSP].offset;
    }
}

/* A place in the frame: above the return address it holds the argument already, and below it the prologue
 * copies the argument there. */
static bool read_slot(const struct site *site, int64_t offset, struct value *value)
{
    Dwarf_Die function = site->die;
    struct expression base;
    struct machine machine;
    int64_t frame_bottom = 0;

    /* Go also has slots above the return address that are filled later. */
    if (site->symbol.from_go || offset != (int32_t)offset ||
        !dwarf_attr(&function, DW_AT_frame_base, &base.attribute) ||
        dwarf_getlocation(&base.attribute, &base.steps, &base.count) || base.count != 1)
        return false;

    unsigned atom = base.steps->atom;

    if (atom != DW_OP_call_frame_cfa && atom != DW_OP_reg6 && atom != DW_OP_reg7)
        return false;
    run_prologue(site, &machine, &frame_bottom);
    offset += atom == DW_OP_call_frame_cfa ? 8 : atom == DW_OP_reg6 ? -8 : frame_bottom;
    for (uint64_t i = 0; i < MIN(type_size(&value->type), VALUE_SCATTERED_MAX); i++)
        value->bytes[i] = machine_first_held(&machine, offset + (int64_t)i);
    machine_free(&machine);
    if (offset < 8)
        return value->bytes[0] != ORIGIN_UNKNOWN;
    value->form = VALUE_MEMORY;
    value->operand = operand_register(FETCH_RSP);
    value->offset = offset;
    /* A frame may be built late, and then the stack pointer that DWARF means is not the one seen here. */
    return atom != DW_OP_reg7 || !code_moves_stack_pointer(&site->code);
}

static bool read_pieces(const struct site *site, const struct expression *whole, struct value *value)
{
    struct expression piece = *whole;
    bool in_pieces = whole->steps[whole->count - 1].atom == DW_OP_piece, any = false;
    uint64_t position = 0;

    for (size_t i = 0; i < whole->count && position < VALUE_SCATTERED_MAX; i++) {
        if (in_pieces ? whole->steps[i].atom != DW_OP_piece : i + 1 < whole->count)
            continue;

        uint64_t size =
            MIN(in_pieces ? whole->steps[i].number : type_size(&value->type), VALUE_SCATTERED_MAX);

        piece.count = whole->steps + i + !in_pieces - piece.steps;
        origin first = read_register(site, &piece, size);

        for (uint64_t byte = 0; first && byte < size && position + byte < VALUE_SCATTERED_MAX; byte++)
            value->bytes[position + byte] = first + (origin)byte;
        any = any || first;
        position += size;
        piece.steps = whole->steps + i + 1;
    }
    /* Go's pieces leave out the padding between fields, and then stand for the wrong bytes. */
    return any && (!site->symbol.from_go || position == type_size(&value->type));
}

/* gcc gives one location for a whole function even if it holds only once the prologue has moved the argument
 * there, so such a register is believed only if the prologue leaves it alone. */
static bool survives_prologue(const struct site *site, const struct value *value)
{
    struct machine machine;
    int64_t frame_bottom;
    bool same = true;

    run_prologue(site, &machine, &frame_bottom);
    if (value->form == VALUE_MEMORY)
        same = machine.registers[value->operand.base].bytes[0] == origin_of_register(value->operand.base, 0);
    for (size_t i = 0; value->form == VALUE_SCATTERED && i < VALUE_SCATTERED_MAX; i++) {
        origin byte = value->bytes[i];

        same = same && (!byte || machine.registers[origin_register(byte)].bytes[origin_byte(byte)] == byte);
    }
    machine_free(&machine);
    return same;
}

/* The first entry of a list, even if it is empty: later ones at the same address follow assignments. */
static bool find_expression(const struct site *site, Dwarf_Die *parameter, struct expression *found)
{
    Dwarf_Addr base, start, end;

    if (!dwarf_attr(parameter, DW_AT_location, &found->attribute))
        return false;
    for (ptrdiff_t next = 0; (next = dwarf_getlocations(&found->attribute, next, &base, &start, &end,
                                                        &found->steps, &found->count)) > 0;) {
        found->everywhere = end == (Dwarf_Addr)-1;
        if (start == site->code.start || (start < site->code.start && site->code.start < end))
            return found->count;
    }
    return false;
}

static bool make_constant(int64_t constant, struct value *value)
{
    if (!type_is_scalar(&value->type))
        return false;
    value->form = VALUE_WORD;
    value->operand = operand_constant(constant);
    operand_narrow(&value->operand, 0, 8 * type_size(&value->type),
                   value->type.is_signed && !value->type.pointers);
    return true;
}

bool location_at_entry(const struct site *site, Dwarf_Die *parameter, struct value *value)
{
    struct expression expression;
    enum fetch_register number;
    int64_t constant;

    if (die_constant(parameter, &value->type, &constant))
        return make_constant(constant, value);
    if (!find_expression(site, parameter, &expression))
        return false;
    if (expression.count == 2 && expression.steps[1].atom == DW_OP_stack_value &&
        pushes_number(expression.steps, &constant))
        return make_constant(constant, value);

    const Dwarf_Op *first = expression.steps;

    if (expression.count == 2 && first->atom == DW_OP_addr && first[1].atom == DW_OP_stack_value)
        return make_constant((int64_t)(first->number + site->module->bias), value);
    value->form = VALUE_SCATTERED;
    if (expression.count == 1 && first->atom == DW_OP_fbreg)
        return read_slot(site, (int64_t)first->number, value);
    if (expression.count == 1 && argument_register(site, (uint64_t)first->atom - DW_OP_breg0, &number)) {
        value->form = VALUE_MEMORY;
        value->operand = operand_register(number);
        value->offset = (int32_t)first->number;
    } else if (!read_pieces(site, &expression, value)) {
        return false;
    }
    return !expression.everywhere || survives_prologue(site, value);
}
