/* Three sources say where an argument is, and must agree: its DWARF location at the entry; for a stack
 * slot, which is filled only later, the code that fills it; and the calling convention, where it is certain.
 */
#include "target/value/parameters.h"

#include "target/dwarf/debug_info.h"
#include "target/elf/symbols.h"
#include "target/value/location.h"

#include <dwarf.h>
#include <sys/param.h>

enum {
    FLOAT_REGISTERS = 8
};

static const enum fetch_register system_v[] = {FETCH_RDI, FETCH_RSI, FETCH_RDX,
                                               FETCH_RCX, FETCH_R8,  FETCH_R9};
static const enum fetch_register go_internal[] = {FETCH_RAX, FETCH_RBX, FETCH_RCX, FETCH_RDI, FETCH_RSI,
                                                  FETCH_R8,  FETCH_R9,  FETCH_R10, FETCH_R11};

/* Go lists results as parameters too, and gcc gives constructors hidden ones that only some variants take. */
static bool is_declared(Dwarf_Die *die)
{
    return dwarf_tag(die) == DW_TAG_formal_parameter && !die_flag(die, DW_AT_variable_parameter) &&
           !die_is_named(die, "__in_chrg") && !die_is_named(die, "__vtt_parm");
}

static void list_children(Dwarf_Die *function, struct parameters *parameters)
{
    for (Dwarf_Die child = {0}; die_next_child(function, &child);) {
        if (is_declared(&child))
            ARRAY_PUSH(parameters->all, child);
        if (dwarf_tag(&child) == DW_TAG_GNU_formal_parameter_pack)
            for (Dwarf_Die packed = {0}; die_next_child(&child, &packed);)
                ARRAY_PUSH(parameters->all, packed);
    }
}

/* A copy of a function can reorder and drop parameters, so their order is that of its origin. */
void parameters_list(Dwarf_Die *function, struct parameters *parameters)
{
    Dwarf_Die source = debug_info_origin(function);
    struct parameters own = {0};

    list_children(&source, parameters);
    list_children(function, &own);
    ARRAY_FOR_EACH (declared, parameters->all) {
        const Dwarf_Die *copy = declared;

        ARRAY_FOR_EACH (candidate, own.all)
            if (debug_info_origin(candidate).addr == declared->addr)
                copy = candidate;
        *declared = *copy;
    }
    ARRAY_FREE(own.all);
}

int parameters_position(const struct site *site, const char *name)
{
    struct parameters parameters = {0};
    Dwarf_Die function = site->die;
    int position = -1;

    if (function.addr)
        parameters_list(&function, &parameters);
    ARRAY_FOR_EACH (parameter, parameters.all)
        if (die_is_named(parameter, name))
            position = (int)(parameter - parameters.all.items);
    ARRAY_FREE(parameters.all);
    return position;
}

/* gcc renames a function whose parameters it changes. LLVM does not, but changes only private ones. */
static bool keeps_its_signature(const struct site *site)
{
    Dwarf_Die function = site->die;

    return !site->is_clone && (!site->symbol.local || debug_info_is_from_gcc(&function));
}

static bool follows_system_v(const struct site *site)
{
    Dwarf_Die function = site->die, source = debug_info_origin(&function), unit;
    int language = dwarf_srclang(dwarf_diecu(&function, &unit, NULL, NULL));
    uint64_t convention = DW_CC_normal;
    struct type result = type_of(&function);

    for (Dwarf_Die child = {0}; die_next_child(&source, &child);)
        if (die_is_named(&child, "__vtt_parm"))
            return false;
    die_number(&function, DW_AT_calling_convention, &convention);
    /* A struct may be returned through a hidden first argument. */
    return keeps_its_signature(site) && convention == DW_CC_normal && !site->symbol.from_go &&
           language != DW_LANG_Rust &&
           (type_is_scalar(&result) || result.kind == TYPE_VOID || result.kind == TYPE_FLOAT);
}

/* `word` counts the integer registers, and then the words of the stack. */
static void place_word(size_t word, struct value *value)
{
    origin first = word < COUNT_OF(system_v) ? origin_of_register(system_v[word], 0)
                                             : ORIGIN_STACK + 8 * (origin)(word - COUNT_OF(system_v) + 1);

    value->form = VALUE_SCATTERED;
    value->offset = 0;
    memset(value->bytes, 0, sizeof(value->bytes));
    for (origin i = 0; i < 8; i++)
        value->bytes[i] = first + i;
}

/* Only for scalars after scalars: how a struct is passed depends on things that DWARF leaves out. */
static bool place_by_convention(const struct site *site, const struct parameters *parameters, size_t position,
                                struct value *value)
{
    size_t integers = 0, floats = 0;

    for (size_t i = 0; i < position; i++) {
        struct type type = type_of(&parameters->all.items[i]);

        if (type_is_scalar(&type))
            integers++;
        else if (type.kind != TYPE_FLOAT || type.size > 8 || ++floats > FLOAT_REGISTERS)
            return false;
    }
    if (!type_is_scalar(&value->type) || !follows_system_v(site))
        return false;
    place_word(integers, value);
    return true;
}

/* After "a = b" at the very top of a function, DWARF can put both in b's register. */
static bool shares_a_register(const struct site *site, const struct parameters *parameters, size_t position,
                              const struct value *value)
{
    for (size_t i = 0; value->form == VALUE_SCATTERED && value->bytes[0] && i < parameters->all.count; i++) {
        struct value other = {.type = type_of(&parameters->all.items[i])};

        if (i != position && location_at_entry(site, &parameters->all.items[i], &other) &&
            other.form == VALUE_SCATTERED && other.bytes[0] == value->bytes[0])
            return true;
    }
    return false;
}

static int place_typed(const struct site *site, const struct parameters *parameters, size_t position,
                       struct value *value, struct error *error)
{
    struct symbol_text name = symbol_text(&site->symbol, false);

    if (position >= parameters->all.count)
        return error_set(error, EINVAL, "%s has no arg%zu: it has %zu parameters, counted from arg0",
                         name.text, position, parameters->all.count);

    Dwarf_Die *parameter = &parameters->all.items[position];

    value->type = type_of(parameter);
    if (!value->type.pointers && value->type.kind == TYPE_FLOAT)
        return error_set(error, EINVAL, "that argument of %s is floating-point, and variables are integers",
                         name.text);

    bool located =
        location_at_entry(site, parameter, value) && !shares_a_register(site, parameters, position, value);

    struct value described = *value;

    /* The convention overrules a constant, which may be what the function assigns at once. */
    if (place_by_convention(site, parameters, position, value)) {
        if (!located || described.form != VALUE_SCATTERED || described.bytes[0] == value->bytes[0])
            return 0;
        return error_set(error, ENOTSUP,
                         "the debug information and the calling convention disagree on where arg%zu of %s "
                         "is; annotate the function, or name a register, as in (i32)%%rdi",
                         position, name.text);
    }
    if (located)
        return 0;
    return error_set(error, ENOTSUP,
                     "the debug information does not say where arg%zu is when %s%s is entered; it may "
                     "have been optimised away. Annotate the function, or name a register, as in (i32)%%rdi",
                     position, name.text, symbol_suffix(&site->symbol));
}

static int place_untyped(const struct site *site, size_t position, struct value *value, struct error *error)
{
    const char *name = site->symbol.name;

    if (site->is_clone)
        return error_set(error, ENOTSUP,
                         "the compiler made a copy, %s, whose arguments may differ, and there is no debug "
                         "information to say how; install that, or annotate the function",
                         name);
    if (site->symbol.from_go &&
        (site->is_go_assembly || strchr(name, '[') || position >= COUNT_OF(go_internal)))
        return error_set(error, ENOTSUP,
                         "the place of arg%zu is not known: Go has nine argument registers, which "
                         "assembly and generic functions use differently",
                         position);
    if (!site->symbol.from_go && position >= COUNT_OF(system_v)) {
        value->operand = operand_register(FETCH_RSP);
        operand_load(&value->operand, 8 * (int64_t)(position - COUNT_OF(system_v) + 1), 8);
        return 0;
    }
    value->operand = operand_register(site->symbol.from_go ? go_internal[position] : system_v[position]);
    value->likely_size = code_argument_size(&site->code, value->operand.base);
    return 0;
}

static void warn_if_llvm_owns_it(struct planning *planning, const struct site *site)
{
    struct span compilers = image_section(site->module->image, ".comment", NULL);

    if (site->symbol.local && compilers.size &&
        (memmem(compilers.bytes, compilers.size, "clang", 5) ||
         memmem(compilers.bytes, compilers.size, "rustc", 5)))
        planning_warn(
            planning,
            "%s is private to its file, so LLVM may have dropped an unused or constant argument, or the "
            "result; build with -g to be sure",
            symbol_text(&site->symbol, false).text);
}

/* Go's DWARF leaves out parameters that have no name, so argN counts registers with it as without. */
static void borrow_go_type(const struct site *site, const struct parameters *parameters, struct value *value)
{
    ARRAY_FOR_EACH (parameter, parameters->all) {
        struct value named = {.type = type_of(parameter), .module = value->module};

        if (type_is_scalar(&named.type) && location_at_entry(site, parameter, &named) &&
            named.form == VALUE_SCATTERED && named.bytes[0] == origin_of_register(value->operand.base, 0)) {
            *value = named;
            return;
        }
    }
}

int parameters_argument(struct planning *planning, const struct site *site, size_t position, bool by_name,
                        struct value *value, struct error *error)
{
    struct parameters parameters = {0};
    Dwarf_Die function = site->die;

    if (function.addr)
        parameters_list(&function, &parameters);

    /* With -g1 there are entries for functions, and none for their parameters. */
    bool typed = site->symbol.from_go
                     ? by_name
                     : function.addr && (parameters.all.count || debug_info_has_types(&function));
    int status = typed ? place_typed(site, &parameters, position, value, error)
                       : place_untyped(site, position, value, error);

    if (!status && !typed) {
        borrow_go_type(site, &parameters, value);
        warn_if_llvm_owns_it(planning, site);
    }
    ARRAY_FREE(parameters.all);
    return status;
}

static struct type result_type(const struct site *site)
{
    Dwarf_Die function = site->die;

    if (site->symbol.from_go)
        for (Dwarf_Die child = {0}; die_next_child(&function, &child);)
            if (dwarf_tag(&child) == DW_TAG_formal_parameter && die_flag(&child, DW_AT_variable_parameter))
                return type_of(&child);
    return type_of(&function);
}

int parameters_result(struct planning *planning, const struct site *site, struct value *value,
                      struct error *error)
{
    struct symbol_text name = symbol_text(&site->symbol, false);
    Dwarf_Die function = site->die;

    if (site->is_clone || site->is_go_assembly)
        return error_set(error, ENOTSUP, "%s may not leave its result in rax: it is %s", site->symbol.name,
                         site->is_clone ? "a copy that the compiler changed" : "Go assembly");
    value->operand = operand_register(FETCH_RAX);
    if (!function.addr || !debug_info_has_types(&function)) {
        value->likely_size = code_result_size(&site->code);
        warn_if_llvm_owns_it(planning, site);
        return 0;
    }
    value->type = result_type(site);
    if (!type_is_scalar(&value->type))
        return error_set(error, EINVAL, "%s does not return an integer or a pointer", name.text);
    operand_narrow(&value->operand, 0, 8 * type_size(&value->type),
                   value->type.is_signed && !value->type.pointers);
    if (!site->symbol.from_go && !keeps_its_signature(site))
        planning_warn(planning,
                      "%s is private to its file, so its compiler may have dropped a result that no caller "
                      "needs; retval is right only if a caller uses it",
                      name.text);
    return 0;
}
