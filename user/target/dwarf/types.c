#include "target/dwarf/types.h"

#include "base/alloc.h"
#include "base/nearest.h"

#include <dwarf.h>
#include <inttypes.h>
#include <string.h>

enum {
    DEPTH_MAX = 32,        /* damaged types can refer to themselves */
    MEMBERS_MAX = 1 << 20, /* looked at in one search */
};

bool die_number(Dwarf_Die *die, unsigned attribute, uint64_t *number)
{
    Dwarf_Attribute found;

    return dwarf_attr_integrate(die, attribute, &found) && !dwarf_formudata(&found, number);
}

bool die_flag(Dwarf_Die *die, unsigned attribute)
{
    Dwarf_Attribute found;
    bool flag = false;

    return dwarf_attr_integrate(die, attribute, &found) && !dwarf_formflag(&found, &flag) && flag;
}

bool die_is_named(Dwarf_Die *die, const char *name)
{
    const char *own = dwarf_diename(die);

    return own && !strcmp(own, name);
}

bool die_constant(Dwarf_Die *die, const struct type *type, int64_t *value)
{
    uint64_t number;

    /* Compilers give negative values a signed form, and mean the others to be extended with zeroes. */
    if (!type_is_scalar(type) || !die_number(die, DW_AT_const_value, &number))
        return false;

    unsigned spare = 64 - 8 * type_size(type);

    *value = type->is_signed && !type->pointers ? (int64_t)(number << spare) >> spare
                                                : (int64_t)(number << spare >> spare);
    return true;
}

static bool referenced_type(Dwarf_Die *owner, Dwarf_Die *type)
{
    Dwarf_Attribute attribute;

    return dwarf_attr_integrate(owner, DW_AT_type, &attribute) && dwarf_formref_die(&attribute, type);
}

static void classify_number(Dwarf_Die die, struct type *type)
{
    uint64_t encoding = DW_ATE_signed;

    /* An enum takes its sign from the type under it. */
    for (int depth = 0; depth < DEPTH_MAX && !die_number(&die, DW_AT_encoding, &encoding); depth++)
        if (!referenced_type(&die, &die))
            break;
    type->is_signed = encoding == DW_ATE_signed || encoding == DW_ATE_signed_char;
    if (encoding == DW_ATE_float)
        type->kind = TYPE_FLOAT;
    else if ((type->is_signed || encoding == DW_ATE_unsigned || encoding == DW_ATE_unsigned_char ||
              encoding == DW_ATE_boolean || encoding == DW_ATE_UTF) &&
             (type->size == 1 || type->size == 2 || type->size == 4 || type->size == 8))
        type->kind = TYPE_INTEGER;
}

struct type type_from(Dwarf_Die *die)
{
    struct type type = {.kind = TYPE_OTHER, .die = *die};
    Dwarf_Attribute signature;

    for (int depth = 0; depth < DEPTH_MAX; depth++) {
        if (dwarf_attr(&type.die, DW_AT_signature, &signature) && dwarf_formref_die(&signature, &type.die))
            continue;

        int tag = dwarf_tag(&type.die);
        bool reference = tag == DW_TAG_reference_type || tag == DW_TAG_rvalue_reference_type;

        if (tag == DW_TAG_pointer_type || reference) {
            type.is_reference = type.is_reference || (reference && !type.pointers);
            type.pointers++;
        } else if (tag != DW_TAG_typedef && tag != DW_TAG_const_type && tag != DW_TAG_volatile_type &&
                   tag != DW_TAG_restrict_type && tag != DW_TAG_atomic_type) {
            if (dwarf_aggregate_size(&type.die, &type.size))
                type.size = 0;
            if (tag == DW_TAG_base_type || tag == DW_TAG_enumeration_type)
                classify_number(type.die, &type);
            else if (tag == DW_TAG_structure_type || tag == DW_TAG_class_type || tag == DW_TAG_union_type)
                type.kind = TYPE_RECORD;
            else if (tag == DW_TAG_array_type)
                type.kind = TYPE_ARRAY;
            break;
        }
        if (!referenced_type(&type.die, &type.die)) {
            type.kind = TYPE_VOID;
            break;
        }
    }
    return type;
}

struct type type_of(Dwarf_Die *owner)
{
    Dwarf_Die die;

    return referenced_type(owner, &die) ? type_from(&die) : (struct type){.kind = TYPE_VOID};
}

static bool is_data_member(Dwarf_Die *die)
{
    return dwarf_tag(die) == DW_TAG_inheritance ||
           (dwarf_tag(die) == DW_TAG_member && !die_flag(die, DW_AT_declaration));
}

/* False if its place is computed at run time, as that of a virtual base class is. */
static bool read_member(Dwarf_Die *member, struct field *field)
{
    Dwarf_Attribute location;
    Dwarf_Op *steps;
    size_t count;
    uint64_t bits = 0, position = 0, from_top;

    *field = (struct field){.type = type_of(member)};
    if (dwarf_attr(member, DW_AT_data_member_location, &location)) {
        if (dwarf_getlocation(&location, &steps, &count) || count != 1 || steps->atom != DW_OP_plus_uconst)
            return false;
        field->offset = steps->number;
    }
    die_number(member, DW_AT_bit_size, &bits);
    /* Before DWARF 4, and by clang since, bits are counted from the top of the unit that holds them. */
    if (!die_number(member, DW_AT_data_bit_offset, &position) &&
        die_number(member, DW_AT_bit_offset, &from_top)) {
        uint64_t unit = field->type.size;

        die_number(member, DW_AT_byte_size, &unit);
        position = 8 * unit - from_top - bits;
    }
    field->offset += position / 8;
    field->shift = position % 8;
    field->bits = bits;
    return bits <= 64 && field->offset <= INT32_MAX;
}

struct field_search {
    struct nearest nearest;
    size_t budget;
    unsigned found;
    struct field field;
};

/* A record's own members hide those of its bases. */
static void search_fields(Dwarf_Die record, uint64_t offset, int depth, struct field_search *search)
{
    unsigned found_before = search->found;
    struct field field;

    for (int inner = 0; inner < 2 && search->found == found_before && depth < DEPTH_MAX; inner++) {
        for (Dwarf_Die member = {0}; die_next_child(&record, &member);) {
            if (!search->budget)
                return;
            search->budget--;
            if (!is_data_member(&member) || !read_member(&member, &field))
                continue;

            const char *name = dwarf_diename(&member);

            field.offset += offset;
            if (inner && !name && field.type.kind == TYPE_RECORD && !field.type.pointers)
                search_fields(field.type.die, field.offset, depth + 1, search);
            if (!inner && name)
                nearest_offer(&search->nearest, name);
            if (!inner && name && !strcmp(name, search->nearest.wanted)) {
                search->field = field;
                search->found++;
            }
        }
    }
}

int type_field(const struct type *record, const char *name, struct field *field, struct error *error)
{
    struct field_search search = {.nearest.wanted = name, .budget = MEMBERS_MAX};
    Dwarf_Die die = record->die;
    const char *record_name = dwarf_diename(&die) ? dwarf_diename(&die) : "the struct";

    search_fields(die, 0, 0, &search);
    *field = search.field;
    if (search.found > 1)
        return error_set(error, EINVAL, "%s inherits more than one field '%s'", record_name, name);
    if (!search.found && !search.nearest.best)
        return error_set(error, EINVAL, "the debug information gives %s no fields", record_name);
    if (!search.found)
        return error_set(error, EINVAL, "%s has no field '%s' at a fixed offset; did you mean '%s'?",
                         record_name, name, search.nearest.best);
    return 0;
}

bool type_only_field(const struct type *record, struct field *field)
{
    Dwarf_Die die = record->die;
    unsigned count = 0;
    bool whole = false;

    for (Dwarf_Die member = {0}; die_next_child(&die, &member);) {
        if (is_data_member(&member)) {
            count++;
            whole = read_member(&member, field) && !field->offset && type_size(&field->type) == record->size;
        }
    }
    return count == 1 && whole;
}

int type_element(const struct type *array, int64_t index, struct field *element, struct error *error)
{
    Dwarf_Die die = array->die;
    unsigned dimensions = 0;

    *element = (struct field){.type = type_of(&die)};
    for (Dwarf_Die range = {0}; die_next_child(&die, &range);)
        dimensions++;

    uint64_t size = type_size(&element->type);

    if (dimensions > 1 || !size || size > INT32_MAX)
        return error_set(error, ENOTSUP,
                         "only arrays of one dimension, and of items of known size, can be indexed");
    if (index < 0 || index > INT32_MAX || (array->size && (uint64_t)index >= array->size / size))
        return error_set(error, EINVAL, "the array has no item %" PRId64, index);
    element->offset = index * size;
    return 0;
}

bool type_enumerator(const struct type *type, const char *name, int64_t *value)
{
    Dwarf_Die die = type->die;

    if (!die.addr || type->pointers || dwarf_tag(&die) != DW_TAG_enumeration_type)
        return false;
    for (Dwarf_Die enumerator = {0}; die_next_child(&die, &enumerator);)
        if (die_is_named(&enumerator, name))
            return die_constant(&enumerator, type, value);
    return false;
}

char *type_name_of(Dwarf_Die *owner)
{
    char marks[DEPTH_MAX + 2] = "";
    Dwarf_Die die = *owner;
    const char *name = "void", *keyword = "";

    for (size_t depth = 0, count = 0; depth < DEPTH_MAX && referenced_type(&die, &die); depth++) {
        int tag = dwarf_tag(&die);

        keyword = tag == DW_TAG_structure_type     ? "struct "
                  : tag == DW_TAG_union_type       ? "union "
                  : tag == DW_TAG_enumeration_type ? "enum "
                                                   : "";
        if (dwarf_diename(&die) || *keyword || tag == DW_TAG_subroutine_type) {
            name = dwarf_diename(&die) ? dwarf_diename(&die) : *keyword ? "{...}" : "function";
            break;
        }
        if (tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type)
            marks[count++] = tag == DW_TAG_pointer_type ? '*' : '&';
    }
    return xasprintf("%s%s%s%s", keyword, name, *marks ? " " : "", marks);
}
