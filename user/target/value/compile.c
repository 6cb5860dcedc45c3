#include "target/value/compile.h"

#include "base/nearest.h"
#include "target/dwarf/debug_info.h"
#include "target/elf/golang.h"
#include "target/elf/symbols.h"
#include "target/value/globals.h"
#include "target/value/parameters.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

struct compiler {
    struct planning *planning;
    const struct spec *spec;
    const struct site *site; /* or NULL */
    struct module *home;
    struct operand_symbols symbols;
    struct error *error;
};

/* One side of the comparison, compiled. */
struct side {
    struct value value;
    size_t steps_used; /* by a name with dots in it */
    bool at_entry;
    bool is_address; /* set it first: of a string, whose `value.offset` is left for the caller to add */
};

static int find_operand_symbol(struct operand_symbols *self, const char *name, uint64_t *address,
                               struct error *error)
{
    struct compiler *compiler = CONTAINER_OF(self, struct compiler, symbols);
    struct symbol_matches matches = {0};

    symbols_find(compiler->home, name, false, &matches);

    size_t count = matches.all.count;

    if (count == 1)
        *address = compiler->home->bias + matches.all.items[0]->address;
    ARRAY_FREE(matches.all);
    if (count != 1)
        return error_set(error, ENOTSUP, "%s has %s symbol '%s'", compiler->home->name,
                         count ? "more than one" : "no", name);
    return 0;
}

static void make_number(int64_t number, struct value *value)
{
    value->form = VALUE_WORD;
    value->type = (struct type){.kind = TYPE_INTEGER, .size = 8, .is_signed = true};
    value->operand = operand_constant(number);
    value->operand.is_signed = true;
}

static int compile_argument(struct compiler *compiler, size_t position, bool by_name, struct side *side)
{
    const struct site *site = compiler->site;
    struct value *value = &side->value;

    assert(site); /* a watch names only globals */
    if (site->usdt.name) {
        int status =
            usdt_argument(&site->usdt, position, &compiler->symbols, &value->operand, compiler->error);

        value->type = (struct type){
            .kind = TYPE_INTEGER, .size = value->operand.bits / 8, .is_signed = value->operand.is_signed};
        return status;
    }
    side->at_entry = compiler->spec->at_return;
    if (side->at_entry && site->symbol.from_go)
        return error_set(compiler->error, ENOTSUP,
                         "a Go function's arguments are gone by its return, and its stack may "
                         "have moved; record them at its entry");
    return parameters_argument(compiler->planning, site, position, by_name, value, compiler->error);
}

/* In Go, "main.state.term" is the field "term" of the global "main.state". */
static int find_dotted_global(struct compiler *compiler, const struct term *term, struct side *side)
{
    char *name = xstrdup(term->name);
    int status;

    for (;; side->steps_used++) {
        status =
            globals_find(&compiler->planning->process, compiler->home, name, &side->value, compiler->error);
        if (status != -ENOENT || side->steps_used == term->steps.count ||
            term->steps.items[side->steps_used].kind != TERM_FIELD || !golang_table(compiler->home))
            break;

        char *longer = xasprintf("%s.%s", name, term->steps.items[side->steps_used].name);

        free(name);
        name = longer;
    }
    if (status)
        side->steps_used = 0;
    free(name);
    return status;
}

static int explain_unknown_name(struct compiler *compiler, const char *name)
{
    struct process *process = &compiler->planning->process;
    char *global = symbols_nearest(process, NULL, name, false);
    struct nearest nearest = {.wanted = name};
    struct parameters parameters = {0};
    Dwarf_Die function = compiler->site ? compiler->site->die : (Dwarf_Die){0};

    if (function.addr)
        parameters_list(&function, &parameters);
    ARRAY_FOR_EACH (parameter, parameters.all)
        if (dwarf_diename(parameter))
            nearest_offer(&nearest, dwarf_diename(parameter));
    if (global)
        nearest_offer(&nearest, global);
    error_format(
        compiler->error, "%s has no %s '%s'%s%s%s%s", process->label,
        function.addr ? "parameter or global" : "global", name,
        compiler->site && !function.addr ? " (parameters have names only with debug information)" : "",
        nearest.best ? "; did you mean '" : "", nearest.best ? nearest.best : "", nearest.best ? "'?" : "");
    ARRAY_FREE(parameters.all);
    free(global);
    return -ENOENT;
}

/* `other` is the type of what the name is compared with, whose enumerators come first. */
static int compile_name(struct compiler *compiler, const struct term *term, const struct type *other,
                        struct side *side)
{
    int position = compiler->site ? parameters_position(compiler->site, term->name) : -1;
    const char *last_part = strrchr(term->name, ':') ? strrchr(term->name, ':') + 1 : term->name;
    int64_t number = 0;

    if (position >= 0)
        return compile_argument(compiler, position, true, side);

    int status =
        other && type_enumerator(other, last_part, &number) ? 1 : find_dotted_global(compiler, term, side);

    if (status == -ENOENT) {
        status = debug_info_enumerator(compiler->home, last_part, &number);
        if (status == -ENOENT)
            return explain_unknown_name(compiler, term->name);
        if (status)
            return error_set(compiler->error, EEXIST, "several enums have a '%s'; write its number",
                             last_part);
    } else if (status <= 0) {
        return status;
    }
    make_number(number, &side->value);
    return 0;
}

static int compile_root(struct compiler *compiler, const struct term *term, const struct type *other,
                        struct side *side)
{
    switch (term->root) {
    case ROOT_NUMBER:
        make_number(term->number, &side->value);
        return 0;
    case ROOT_REGISTER:
        side->value.operand = operand_register(term->number);
        return 0;
    case ROOT_RETVAL:
        return parameters_result(compiler->planning, compiler->site, &side->value, compiler->error);
    case ROOT_ARGUMENT:
        return compile_argument(compiler, term->number, false, side);
    default:
        return compile_name(compiler, term, other, side);
    }
}

/* A value without a type is taken to be signed, and as wide as the evidence says. A narrow argument is read
 * as 32 bits, to which callers extend it; nothing extends a result. */
static void assume_type(struct compiler *compiler, const struct term *term, struct value *value)
{
    bool is_global = term->root == ROOT_NAME;
    bool extended = term->root == ROOT_ARGUMENT && compiler->site && !compiler->site->symbol.from_go;
    unsigned size = is_global ? value->type.size : value->likely_size ? value->likely_size : 8;

    size = extended && size < 4 ? 4 : size;
    operand_narrow(&value->operand, 0, 8 * size, size > 1);
    value->type = (struct type){.kind = TYPE_INTEGER, .size = size, .is_signed = size > 1};
    if (term->root == ROOT_REGISTER || (is_global && size == 8))
        return;
    planning_warn(compiler->planning,
                  "'%s': %s has no known type, and is read as (%c%u)%s; if it is %s, say so with a "
                  "cast, as in (%s)%s",
                  compiler->spec->text, term->name, size > 1 ? 'i' : 'u', 8 * size, term->name,
                  size == 8 ? "an int or a bool" : "another type",
                  size == 8   ? "i32"
                  : size == 4 ? "u32"
                  : size == 2 ? "u16"
                              : "i8",
                  term->name);
}

/* An array stands for its address, as in C, and so does a global without a type that is no pointer's size. */
static int make_address(struct value *value, struct error *error)
{
    const struct type *type = &value->type;
    bool is_array = !type->pointers &&
                    (type->kind == TYPE_ARRAY || (type->kind == TYPE_UNKNOWN && value->form == VALUE_MEMORY &&
                                                  type->size != sizeof(uint64_t)));

    if (is_array && value_apply(value, &(struct term_step){.kind = TERM_ADDRESS}, error))
        return -EINVAL;
    if (value_apply(value, &(struct term_step){.kind = TERM_CAST, .size = 1, .pointers = 1}, error))
        return -EINVAL;
    return value->offset == (int32_t)value->offset ? 0 : error_set(error, EINVAL, "an offset is too large");
}

static int compile_term(struct compiler *compiler, const struct term *term, const struct type *other,
                        struct side *side)
{
    struct value *value = &side->value;
    struct fetch_operand *operand = &value->operand;
    struct error *error = compiler->error;

    *side = (struct side){.value.module = compiler->home, .is_address = side->is_address};

    int status = compile_root(compiler, term, other, side);

    if (!status)
        status = value_follow_reference(value, error);
    for (size_t i = side->steps_used; !status && i < term->steps.count; i++)
        status = value_apply(value, &term->steps.items[i], error);
    if (status || (status = side->is_address ? make_address(value, error) : value_load(value, error)))
        return status;
    if (value->offset && operand->load_count && !side->is_address)
        return error_set(error, ENOTSUP, "a probe adds only to addresses; do the sum in the predicate");
    if (!operand->load_count) {
        operand->constant = (int64_t)((uint64_t)operand->constant + value->offset);
        value->offset = 0;
    }
    if (value->type.kind == TYPE_UNKNOWN && !value->type.pointers)
        assume_type(compiler, term, value);
    if (!operand->load_count && !operand_uses_registers(operand))
        *operand = operand_constant(operand_extract(operand, operand->constant));
    side->at_entry = side->at_entry && operand_uses_registers(operand);
    if (side->at_entry && operand->base == FETCH_RSP)
        return error_set(error, ENOTSUP,
                         "the argument is passed on the stack, where the function may overwrite it before "
                         "it returns; record it at the entry");
    return 0;
}

static bool is_unsigned_word(const struct type *type)
{
    return type->pointers || (type->size == 8 && !type->is_signed);
}

/* "(u8)arg0 == -1" would quietly be false for ever. */
static int check_range(const struct fetch_operand *variable, const struct fetch_operand *constant,
                       struct error *error)
{
    struct fetch_operand unshifted = *variable;

    unshifted.shift = 0;
    if (constant->load_count || operand_uses_registers(constant) ||
        operand_extract(&unshifted, constant->constant) == constant->constant)
        return 0;
    return error_set(
        error, EINVAL, "%s value of %u bits can never be %" PRId64 "; cast it to the type that it has",
        variable->is_signed ? "a signed" : "an unsigned", variable->bits, (int64_t)constant->constant);
}

static struct fetch fetch_of(const struct side *side)
{
    return (struct fetch){side->value.operand, operand_constant(0), .left_at_entry = side->at_entry};
}

static int compile_comparison(struct compiler *compiler, const struct spec_datum *datum,
                              const struct side *left, struct fetch *fetch)
{
    struct side right = {0};
    int status = compile_term(compiler, &datum->right, &left->value.type, &right);

    if (status)
        return status;
    fetch->right = right.value.operand;
    fetch->right_at_entry = right.at_entry;
    fetch->comparison = datum->comparison;
    fetch->compare_unsigned = is_unsigned_word(&left->value.type) || is_unsigned_word(&right.value.type);
    if (datum->comparison != FETCH_EQ && datum->comparison != FETCH_NE)
        return 0;
    return check_range(&fetch->left, &fetch->right, compiler->error)
               ? -EINVAL
               : check_range(&fetch->right, &fetch->left, compiler->error);
}

static int compile_datum(struct compiler *compiler, const struct spec_datum *datum, struct readout *readout,
                         struct readout_datum *made)
{
    struct side left = {.is_address = datum->kind == DATUM_TEXT}, length = {0};
    int status = compile_term(compiler, &datum->left, NULL, &left);
    struct fetch fetch = fetch_of(&left);

    if (!status && datum->comparison)
        status = compile_comparison(compiler, datum, &left, &fetch);
    if (!status && datum->has_length)
        status = compile_term(compiler, &datum->right, NULL, &length);
    if (status)
        return status;
    made->kind = datum->kind;
    made->fetch = readout_add(readout, &fetch);
    made->text = (struct fetch_text){(int32_t)left.value.offset, made->fetch, .length = FETCH_NONE};
    if (datum->has_length) {
        fetch = fetch_of(&length);
        made->text.length = readout_add(readout, &fetch);
    }
    if (datum->literal)
        snprintf(made->literal, sizeof(made->literal), "%s", datum->literal);
    if (datum == &compiler->spec->key && datum->kind == DATUM_NUMBER && !datum->comparison &&
        left.value.type.pointers)
        planning_warn(compiler->planning,
                      "'%s': the key is an address, which is not the same in every process; for the text "
                      "there, use str()",
                      compiler->spec->text);
    return 0;
}

int compile_readout(struct planning *planning, const struct spec *spec, const struct site *site,
                    struct readout *readout, struct error *error)
{
    struct compiler compiler = {planning,
                                spec,
                                site,
                                site ? site->module : &planning->process.modules.items[0],
                                {find_operand_symbol},
                                error};

    *readout = (struct readout){0};

    int status = compile_datum(&compiler, &spec->value, readout, &readout->value);

    if (!status && spec->key.kind)
        status = compile_datum(&compiler, &spec->key, readout, &readout->key);
    for (size_t i = 0; i < FETCH_TERMS_MAX; i++)
        readout->condition.terms[i] = spec->condition.terms[i] << readout->fetch_count;
    for (size_t i = 0; !status && i < spec->test_count; i++)
        status = compile_datum(&compiler, &spec->tests[i], readout, &(struct readout_datum){0});
    return status;
}
