#include "target/location.h"

#include <dwarf.h>
#include <sys/param.h>

enum {
    PROLOGUE_MAX = 256, /* instructions */
};

struct expression {
    Dwarf_Attribute attribute;
    Dwarf_Op *steps;
    size_t count;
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

/* LLVM describes a bool as its register, converted from one bit or masked with 1. */
static bool only_widens_a_bool(const Dwarf_Op *steps, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        bool one = steps[i].atom == DW_OP_lit1 || (steps[i].atom == DW_OP_constu && steps[i].number == 1);

        if (one && i + 1 < count && steps[i + 1].atom == DW_OP_and)
            i++;
        else if (steps[i].atom != DW_OP_convert)
            return false;
    }
    return true;
}

static bool read_register(const struct site *site, const struct expression *piece, uint64_t size,
                          enum fetch_register *number)
{
    const Dwarf_Op *first = piece->steps;
    struct expression inner = {0};
    Dwarf_Attribute attribute = piece->attribute;

    if (piece->count == 1)
        return argument_register(site, (uint64_t)first->atom - DW_OP_reg0, number);
    if (piece->count < 2 || piece->steps[piece->count - 1].atom != DW_OP_stack_value ||
        (piece->count > 2 && (size != 1 || !only_widens_a_bool(first + 1, piece->count - 2))))
        return false;
    if (first->atom != DW_OP_entry_value && first->atom != DW_OP_GNU_entry_value)
        return !first->number && argument_register(site, (uint64_t)first->atom - DW_OP_breg0, number);
    return !dwarf_getlocation_attr(&attribute, first, &inner.attribute) &&
           !dwarf_getlocation(&inner.attribute, &inner.steps, &inner.count) && inner.count == 1 &&
           read_register(site, &inner, size, number);
}

static bool read_constant(const struct expression *expression, int64_t *constant)
{
    unsigned atom = expression->steps->atom;

    if (expression->count != 2 || expression->steps[1].atom != DW_OP_stack_value)
        return false;
    *constant = atom >= DW_OP_lit0 ? (int64_t)atom - DW_OP_lit0 : (int64_t)expression->steps->number;
    return (atom >= DW_OP_lit0 && atom <= DW_OP_lit31) || (atom >= DW_OP_const1u && atom <= DW_OP_consts);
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
    /* Where the stack pointer ends up is certain only if the slot was seen being filled. */
    return atom != DW_OP_reg7;
}

static bool read_pieces(const struct site *site, const struct expression *whole, struct value *value)
{
    struct expression piece = *whole;
    bool in_pieces = whole->steps[whole->count - 1].atom == DW_OP_piece, any = false;
    enum fetch_register number;
    uint64_t position = 0;

    for (size_t i = 0; i < whole->count && position < VALUE_SCATTERED_MAX; i++) {
        if (in_pieces ? whole->steps[i].atom != DW_OP_piece : i + 1 < whole->count)
            continue;

        uint64_t size =
            MIN(in_pieces ? whole->steps[i].number : type_size(&value->type), VALUE_SCATTERED_MAX);

        piece.count = whole->steps + i + !in_pieces - piece.steps;
        if (size <= 8 && read_register(site, &piece, size, &number)) {
            for (uint64_t byte = 0; byte < size && position + byte < VALUE_SCATTERED_MAX; byte++)
                value->bytes[position + byte] = origin_of_register(number, byte);
            any = true;
        }
        position += size;
        piece.steps = whole->steps + i + 1;
    }
    /* Go's pieces leave out the padding between fields, and then stand for the wrong bytes. */
    return any && (!site->symbol.from_go || position == type_size(&value->type));
}

/* The first entry of a list, even if it is empty: later ones at the same address follow assignments. */
static bool find_expression(const struct site *site, Dwarf_Die *parameter, struct expression *found)
{
    Dwarf_Addr base, start, end;

    if (!dwarf_attr(parameter, DW_AT_location, &found->attribute))
        return false;
    for (ptrdiff_t next = 0; (next = dwarf_getlocations(&found->attribute, next, &base, &start, &end,
                                                        &found->steps, &found->count)) > 0;)
        if (start == site->code.start || (start < site->code.start && site->code.start < end))
            return found->count;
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
    if (read_constant(&expression, &constant))
        return make_constant(constant, value);

    const Dwarf_Op *first = expression.steps;

    if (expression.count == 2 && first->atom == DW_OP_addr && first[1].atom == DW_OP_stack_value)
        return make_constant((int64_t)(first->number + site->module->bias), value);
    value->form = VALUE_SCATTERED;
    if (expression.count == 1 && first->atom == DW_OP_fbreg)
        return read_slot(site, (int64_t)first->number, value);
    if (expression.count > 1 || !argument_register(site, (uint64_t)first->atom - DW_OP_breg0, &number))
        return read_pieces(site, &expression, value);
    value->form = VALUE_MEMORY;
    value->operand = operand_register(number);
    value->offset = (int32_t)first->number;
    return true;
}
