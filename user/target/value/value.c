#include "target/value/value.h"

#include "target/dwarf/debug_info.h"
#include "target/value/operand.h"

#include <dwarf.h>
#include <inttypes.h>
#include <sys/param.h>

enum {
    WRAPPERS_MAX = 16
};

static bool is_untyped(const struct type *type)
{
    return type->kind == TYPE_UNKNOWN && !type->pointers;
}

static int add_offset(struct value *value, int64_t offset, struct error *error)
{
    if (__builtin_add_overflow(value->offset, offset, &value->offset))
        return error_set(error, EINVAL, "an offset is too large");
    return 0;
}

static int enter(struct value *value, const struct field *field, struct error *error)
{
    value->type = field->type;
    value->shift = field->shift;
    value->bits = field->bits;
    return add_offset(value, (int64_t)field->offset, error);
}

static int check_loadable(struct value *value, struct error *error)
{
    const struct type *type = &value->type;
    struct field field;

    for (int i = 0;
         i < WRAPPERS_MAX && !type->pointers && type->kind == TYPE_RECORD && type_only_field(type, &field);
         i++)
        enter(value, &field, error);
    if (is_untyped(type) && (!type->size || type->size > 8 || !powerof2(type->size)))
        return error_set(error, EINVAL,
                         "a global of %" PRIu64 " bytes, with no debug information, is not one number; "
                         "give a type and an offset, as in *(i32*)(&name+8)",
                         type->size);
    if (type_is_scalar(type) || is_untyped(type))
        return 0;
    return error_set(error, EINVAL, "%s",
                     type->kind == TYPE_FLOAT    ? "the value is floating-point, and variables are integers"
                     : type->kind == TYPE_RECORD ? "the value is a struct; name one of its fields"
                     : type->kind == TYPE_ARRAY  ? "the value is an array; give an index"
                     : type->kind == TYPE_VOID   ? "the pointer is to void; cast it, as in *(i32*)arg0"
                                                 : "the value is not an integer of up to 64 bits");
}

int value_load(struct value *value, struct error *error)
{
    if (value->form == VALUE_WORD)
        return 0;
    if (check_loadable(value, error))
        return -EINVAL;

    unsigned bits = value->bits ? value->bits : 8 * type_size(&value->type);
    unsigned size = (value->shift + bits + 7) / 8;

    if (size > 8)
        return error_set(error, ENOTSUP, "the bit field spans more than 8 bytes");
    if (value->form == VALUE_MEMORY && !operand_load(&value->operand, value->offset, size))
        return error_set(error, ENOTSUP,
                         "a probe reads memory at most %d times for one value, from 64-bit addresses and "
                         "at offsets under 2 GiB",
                         FETCH_LOADS_MAX);
    if (value->form == VALUE_SCATTERED &&
        ((uint64_t)value->offset > VALUE_SCATTERED_MAX - size ||
         !origin_operand(value->bytes + value->offset, size, &value->operand)))
        return error_set(error, ENOTSUP,
                         "that part of the argument is not in any known place at the function's entry");
    operand_narrow(&value->operand, value->shift, bits, value->type.is_signed && !value->type.pointers);
    value->form = VALUE_WORD;
    value->offset = value->shift = value->bits = 0;
    return 0;
}

static int find_record(struct module *module, const char *name, struct type *type, struct error *error)
{
    int status = module ? debug_info_record(module, name, type) : -ENOENT;

    if (status)
        return error_set(error, EINVAL, "there is %s type '%s' in the debug information%s%s",
                         status == -ENOENT ? "no" : "more than one", name, module ? " of " : "",
                         module ? module->name : "");
    return 0;
}

static int dereference(struct value *value, struct error *error)
{
    if (is_untyped(&value->type))
        return error_set(error, EINVAL,
                         "there is no debug information to say what the pointer points to; give a type "
                         "and an offset, as in *(i32*)(arg0+8)");
    if (value_load(value, error))
        return -EINVAL;
    if (!value->type.pointers)
        return error_set(error, EINVAL, "the value is not a pointer; cast it, as in *(i32*)arg0");
    value->form = VALUE_MEMORY;
    value->type.pointers--;
    value->type.is_reference = false;

    /* A unit that only passes the pointer along has no definition of the struct. */
    Dwarf_Die die = value->type.die;

    if (value->type.pointers || value->type.kind != TYPE_RECORD || !dwarf_hasattr(&die, DW_AT_declaration) ||
        !dwarf_diename(&die))
        return 0;
    return find_record(value->module, dwarf_diename(&die), &value->type, error);
}

int value_follow_reference(struct value *value, struct error *error)
{
    return value->type.is_reference ? dereference(value, error) : 0;
}

static int select_field(struct value *value, const char *name, struct error *error)
{
    struct field field;

    if (is_untyped(&value->type))
        return error_set(error, EINVAL,
                         "there is no debug information to say where the field '%s' is; give a type and an "
                         "offset, as in *(i32*)(&name+8)",
                         name);
    /* As in Go and Rust, a dot looks through a pointer. */
    if (value->type.pointers == 1 && dereference(value, error))
        return -EINVAL;
    if (value->type.pointers || value->type.kind != TYPE_RECORD)
        return error_set(error, EINVAL, "what comes before the field '%s' is not a struct", name);
    if (type_field(&value->type, name, &field, error) || enter(value, &field, error))
        return -EINVAL;
    return value_follow_reference(value, error);
}

static int select_item(struct value *value, int64_t index, struct error *error)
{
    struct field item;
    int64_t offset;

    if (!value->type.pointers && value->type.kind == TYPE_ARRAY)
        return type_element(&value->type, index, &item, error) ? -EINVAL : enter(value, &item, error);
    if (dereference(value, error))
        return -EINVAL;
    if (!type_size(&value->type) || __builtin_mul_overflow(index, type_size(&value->type), &offset))
        return error_set(error, EINVAL, "the items have no known size, or the index is too large");
    return add_offset(value, offset, error);
}

static int take_address(struct value *value, struct error *error)
{
    if (value->form != VALUE_MEMORY || value->bits)
        return error_set(error, EINVAL, "& needs something that is in memory");
    if (is_untyped(&value->type))
        value->type.kind = TYPE_VOID;
    value->form = VALUE_WORD;
    value->type.pointers++;
    return 0;
}

static int cast_to_pointer(struct value *value, const struct term_step *cast, struct error *error)
{
    if (value_load(value, error))
        return -EINVAL;
    if (value->operand.bits != 64)
        return error_set(error, EINVAL, "a value of %u bits is not a pointer; for its address, use &",
                         value->operand.bits);
    value->type = (struct type){.kind = TYPE_INTEGER, .size = cast->size, .is_signed = cast->is_signed};
    if (cast->name && !strcmp(cast->name, "void"))
        value->type.kind = TYPE_VOID;
    else if (cast->name && find_record(value->module, cast->name, &value->type, error))
        return -EINVAL;
    value->type.pointers += cast->pointers;
    value->operand.is_signed = false;
    return 0;
}

static int cast_to_integer(struct value *value, const struct term_step *cast, struct error *error)
{
    struct fetch_operand *operand = &value->operand;
    bool untyped = is_untyped(&value->type);
    unsigned bits = 8 * cast->size;

    if (untyped && value->form == VALUE_MEMORY) {
        value->type.size = value->type.size ? MIN(value->type.size, cast->size) : cast->size;
        value->type.is_signed = cast->is_signed;
    }
    if (value_load(value, error))
        return -EINVAL;
    if (cast->is_bool && !untyped && operand->bits > 8)
        return error_set(error, EINVAL,
                         "(bool) reads one byte, and the value is wider; compare it with != 0");
    if (bits > operand->bits && bits < 64 && operand->is_signed && !cast->is_signed)
        return error_set(error, ENOTSUP, "a probe cannot widen a signed value into a short unsigned one");
    if (value->offset && (operand->load_count || operand->bits != 64))
        return error_set(error, ENOTSUP, "a probe adds only to addresses; do the sum in the predicate");
    if (bits <= operand->bits)
        operand_narrow(operand, 0, bits, cast->is_signed);
    value->type = (struct type){.kind = TYPE_INTEGER, .size = cast->size, .is_signed = cast->is_signed};
    return 0;
}

static int move_by(struct value *value, int64_t offset, struct error *error)
{
    struct fetch_operand *operand = &value->operand;

    if (value_load(value, error))
        return -EINVAL;
    if (operand->bits != 64)
        return error_set(error, ENOTSUP, "a probe adds only to addresses; do the sum in the predicate");
    /* The sum counts bytes, where C would count items, so it must not be taken for a pointer to one. */
    if (value->type.pointers)
        value->type = (struct type){.pointers = 1, .kind = TYPE_VOID};
    return add_offset(value, offset, error);
}

int value_apply(struct value *value, const struct term_step *step, struct error *error)
{
    switch (step->kind) {
    case TERM_CAST:
        return step->pointers ? cast_to_pointer(value, step, error) : cast_to_integer(value, step, error);
    case TERM_DEREFERENCE:
        return dereference(value, error);
    case TERM_ADDRESS:
        return take_address(value, error);
    case TERM_FIELD:
        return select_field(value, step->name, error);
    case TERM_INDEX:
        return select_item(value, step->number, error);
    default:
        return move_by(value, step->number, error);
    }
}
