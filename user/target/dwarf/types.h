/* The types of values, from DWARF or from a cast, reduced to what a probe needs. */
#pragma once

#include "base/error.h"

#include <elfutils/libdw.h>
#include <stdbool.h>

enum type_kind {
    TYPE_UNKNOWN, /* there is no debug information */
    TYPE_VOID,
    TYPE_INTEGER, /* also bool and enums */
    TYPE_FLOAT,
    TYPE_RECORD, /* struct, class or union */
    TYPE_ARRAY,
    TYPE_OTHER,
};

/* `pointers` levels of pointer to what the rest describes. */
struct type {
    unsigned pointers;
    bool is_reference; /* the outermost is a C++ reference */
    enum type_kind kind;
    uint64_t size;
    bool is_signed;
    Dwarf_Die die; /* its `addr` is NULL if the type is not from DWARF */
};

struct field {
    struct type type;
    uint64_t offset;
    unsigned shift, bits; /* of a bit field, from `offset`; otherwise 0 */
};

/* The type that a variable, parameter, field or array has, or that a function returns. */
struct type type_of(Dwarf_Die *owner);

/* The type that the entry itself describes. */
struct type type_from(Dwarf_Die *die);

static inline bool type_is_scalar(const struct type *type)
{
    return type->pointers || type->kind == TYPE_INTEGER;
}

static inline uint64_t type_size(const struct type *type)
{
    return type->pointers ? 8 : type->size;
}

/* Looks in base classes and unnamed members too. */
int type_field(const struct type *record, const char *name, struct field *field, struct error *error);

/* For a record that only wraps one value, as std::atomic<int> does. */
bool type_only_field(const struct type *record, struct field *field);

int type_element(const struct type *array, int64_t index, struct field *element, struct error *error);

bool type_enumerator(const struct type *type, const char *name, int64_t *value);

/* For people: "struct node *". The caller frees it. */
char *type_name_of(Dwarf_Die *owner);

/* Small helpers for entries. Attributes are also taken from the entry's origin and declaration. */

/* Steps through the children of `parent`, starting from a zeroed `child`. */
static inline bool die_next_child(Dwarf_Die *parent, Dwarf_Die *child)
{
    return (child->addr ? dwarf_siblingof(child, child) : dwarf_child(parent, child)) == 0;
}

bool die_number(Dwarf_Die *die, unsigned attribute, uint64_t *number);
bool die_flag(Dwarf_Die *die, unsigned attribute);
bool die_is_named(Dwarf_Die *die, const char *name);

/* DW_AT_const_value, as a value of the given type. */
bool die_constant(Dwarf_Die *die, const struct type *type, int64_t *value);
