#include "target/place/returns.h"

#include "base/map.h"
#include "target/elf/symbols.h"
#include "target/harm/uretprobe.h"
#include "target/place/branch.h"
#include "target/x86/frames.h"
#include "target/x86/jump_table.h"
#include "target/x86/placement.h"

enum {
    PARTS_MAX = 16,
    CALLEES_MAX = 16,
};

struct survey {
    struct process *process;
    const struct site *site;
    struct frames *frames;
    ARRAY(struct function {
        const char *name; /* or NULL */
        struct code code;
    }) functions; /* the probed one, and then its callees */
    size_t current;
    struct returns *returns;

    /* Of the current function. */
    ARRAY(struct code) parts; /* itself, and its cold parts */
    struct map starts;        /* of instructions */
    ARRAY(uint64_t) targets;
    ARRAY(uint64_t) tables; /* all that could be jump tables */
    bool needs_tables;      /* it has a switch, and no symbols to name the cold parts that it leads to */
};

static bool is_in_parts(const struct survey *survey, uint64_t address)
{
    ARRAY_FOR_EACH (part, survey->parts)
        if (address - part->start < part->size)
            return true;
    return false;
}

static void add_place(struct returns *returns, struct return_place place)
{
    ARRAY_FOR_EACH (known, returns->places) {
        if (known->address == place.address) {
            known->roles |= place.roles;
            known->jumps_if |= place.jumps_if;
            return;
        }
    }
    ARRAY_PUSH(returns->places, place);
}

/* A call comes last if it never returns. */
static bool can_end_code(const struct instruction *at)
{
    return instruction_branches(at) && at->info.meta.category != ZYDIS_CATEGORY_COND_BR &&
           at->info.meta.category != ZYDIS_CATEGORY_SYSCALL;
}

/* A RET after this is a jump or a call through a pointer, as in a retpoline. */
static bool sets_return_address(const struct instruction *at)
{
    const ZydisDecodedOperand *to = &at->operands[0];

    return at->info.mnemonic == ZYDIS_MNEMONIC_PUSH ||
           (at->info.mnemonic == ZYDIS_MNEMONIC_MOV && to->type == ZYDIS_OPERAND_TYPE_MEMORY &&
            to->mem.base == ZYDIS_REGISTER_RSP && to->mem.index == ZYDIS_REGISTER_NONE &&
            !to->mem.disp.value);
}

/* Whether the code can be left only by a jump back into the function, so that nothing in it needs a probe. */
static bool is_detour(const struct survey *survey, const struct code *code)
{
    struct instruction at = {.next = code->start};
    uint64_t target;

    while (code_decode(code, at.next, &at)) {
        if (at.info.meta.category == ZYDIS_CATEGORY_RET)
            return false;
        if (instruction_is_jump(&at) &&
            (!instruction_target(&at, &target) || target == survey->parts.items->start ||
             (target - code->start >= code->size && !is_in_parts(survey, target))))
            return false;
        if (at.next == code->start + code->size)
            return can_end_code(&at);
    }
    return false;
}

/* Those from here on return NULL, or why RET instructions may not be all the ways out. */
static const char *add_jump(struct survey *survey, const struct instruction *at)
{
    struct return_place place = {at->address, survey->current ? TAIL_PASSES_ON : TAIL_LEAVES,
                                 instruction_jumps_if(at)};

    if (!place.jumps_if || !placement_is_plain(survey->site->code.image, at->address))
        return "it ends in a tail call by a jump that cannot be probed";
    add_place(survey->returns, place);
    return NULL;
}

static const char *add_callee(struct survey *survey, uint64_t address)
{
    const struct symbol *symbol = symbols_function_at(survey->site->module, address);
    struct function callee = {.name = symbol ? symbol->name : NULL};

    if (address == survey->site->code.start)
        return "its tail calls lead back to it";
    ARRAY_FOR_EACH (known, survey->functions)
        if (known->code.start == address)
            return NULL;
    if (!site_code_around(survey->site->module, address, &callee.code) || callee.code.start != address)
        return "it ends in a jump into the middle of other code";
    if (survey->functions.count > CALLEES_MAX)
        return "its tail calls lead to too many functions";
    ARRAY_PUSH(survey->functions, callee);
    return NULL;
}

static const char *follow_computed_jump(struct survey *survey, const struct instruction *at,
                                        bool after_table_lookup)
{
    const struct site *site = survey->site;

    if (site->symbol.from_go)
        return site->is_go_assembly ? "it jumps through a pointer" : NULL;
    if (!after_table_lookup && frames_kind(survey->frames, at->address) <= FRAME_NONE)
        return "it may end in a tail call through a pointer";
    if (symbols_are_complete(site->module))
        return NULL;
    survey->needs_tables = true;
    return after_table_lookup ? NULL : "it has a computed jump that may lead to code with no symbol";
}

static const char *follow_jump(struct survey *survey, const struct instruction *at, bool after_table_lookup)
{
    const struct site *site = survey->site;
    struct code part = {.image = site->code.image};
    uint64_t target;

    if (!instruction_target(at, &target) || !is_in_parts(survey, target)) {
        enum branch_reach reach = branch_destination(survey->process, site->module, at, &target);

        if (reach == BRANCH_COMPUTED)
            return follow_computed_jump(survey, at, after_table_lookup);
        if (reach == BRANCH_IMPORTED)
            return "it ends in a tail call to another library";
    }
    if (is_in_parts(survey, target)) {
        ARRAY_PUSH(survey->targets, target);
        /* A callee that loops to its start would seem to be called afresh. */
        return survey->current && target == survey->parts.items->start ? add_jump(survey, at) : NULL;
    }

    bool known = image_unwind_range(part.image, target, &part.start, &part.size);

    /* A tail call needs the frame gone, so a jump with the frame in place leads to a cold part. */
    if (frames_kind(survey->frames, at->address) > FRAME_NONE || (known && is_detour(survey, &part))) {
        if (survey->parts.count == PARTS_MAX || !known)
            return "it jumps to code whose extent is not known";
        ARRAY_PUSH(survey->parts, part);
        ARRAY_PUSH(survey->targets, target);
        return NULL;
    }
    /* The stack pointer names a call, and Go moves stacks. */
    if (site->symbol.from_go)
        return "it ends in a tail call";

    const char *doubt = add_callee(survey, target);

    return doubt ? doubt : add_jump(survey, at);
}

static const char *survey_part(struct survey *survey, struct code part)
{
    struct instruction at = {.next = part.start};
    ZydisMnemonic before[2] = {0};
    bool ends = false, redirected = false;

    while (code_decode(&part, at.next, &at)) {
        /* Position-independent code adds a table's entry to the table's address. */
        bool lookup = (before[0] == ZYDIS_MNEMONIC_MOVSXD && before[1] == ZYDIS_MNEMONIC_ADD) ||
                      (at.info.attributes & ZYDIS_ATTRIB_HAS_NOTRACK);
        const char *doubt = instruction_is_jump(&at) ? follow_jump(survey, &at, lookup) : NULL;
        uint64_t table;

        if (doubt)
            return doubt;
        if (jump_table_named_by(part.image, &at, &table))
            ARRAY_PUSH(survey->tables, table);
        if (at.info.mnemonic == ZYDIS_MNEMONIC_RET && redirected)
            return "it goes through a pointer by way of a RET, as a retpoline does";
        if (at.info.mnemonic == ZYDIS_MNEMONIC_RET)
            add_place(survey->returns,
                      (struct return_place){at.address, .roles = survey->current ? TAIL_RETURNS : 0});
        map_put(&survey->starts, at.address, 0, 0);
        ends = at.info.mnemonic == ZYDIS_MNEMONIC_NOP ? ends : can_end_code(&at);
        redirected = sets_return_address(&at);
        before[0] = before[1];
        before[1] = at.info.mnemonic;
    }
    if (!part.size || at.next != part.start + part.size)
        return "its code could not be read to the end";
    return survey->current && !ends ? "it ends in a tail call to code that runs on into the next" : NULL;
}

/* Call it once all the parts that direct jumps lead to are known. */
static const char *check_tables(const struct survey *survey)
{
    const struct image *image = survey->site->code.image;
    bool any = false;

    ARRAY_FOR_EACH (table, survey->tables) {
        uint64_t target;

        for (size_t i = 0; jump_table_entry(image, *table, i, &target); i++) {
            if (is_in_parts(survey, target))
                any = true;
            else if (jump_table_ends_before(image, *table, i))
                break;
            else
                return "its jump table leads to code that has no symbol";
        }
    }
    return any ? NULL : "its jump table was not found";
}

/* Static functions of two files can have cold parts of one name; false then. */
static bool add_cold_part(struct survey *survey, const char *name)
{
    const struct module *module = survey->site->module;
    size_t length = strlen(name);

    ARRAY_FOR_EACH (symbol, module->symbols)
        if (symbol->kind == SYMBOL_FUNCTION && !strncmp(symbol->name, name, length) &&
            !strncmp(symbol->name + length, ".cold", 5))
            ARRAY_PUSH(survey->parts, (struct code){module->image, symbol->address, symbol->size});
    return survey->parts.count <= 2;
}

static const char *survey_function(struct survey *survey, struct function function)
{
    const char *doubt = NULL;

    survey->parts.count = survey->targets.count = survey->tables.count = 0;
    survey->needs_tables = false;
    ARRAY_PUSH(survey->parts, function.code);
    if (function.name && !add_cold_part(survey, function.name))
        return "several cold parts have its name";
    if (survey->current) {
        uint64_t entry = placement_past_long_nop(&function.code, function.code.start);

        if (!placement_is_plain(function.code.image, entry))
            return "it ends in a tail call to a function whose start cannot be probed";
        add_place(survey->returns, (struct return_place){entry, .roles = TAIL_ENTERS});
    }
    for (size_t i = 0; !doubt && i < survey->parts.count; i++)
        doubt = survey_part(survey, survey->parts.items[i]);
    ARRAY_FOR_EACH (target, survey->targets)
        if (!doubt && map_get(&survey->starts, *target, 0) == MAP_ABSENT)
            doubt = "it jumps into the middle of an instruction";
    return doubt || !survey->needs_tables ? doubt : check_tables(survey);
}

static const char *find_ret_instructions(struct process *process, const struct site *site,
                                         struct returns *returns)
{
    struct survey survey = {.process = process, .site = site, .returns = returns};
    const char *doubt = NULL;

    survey.frames = site->symbol.from_go ? NULL : frames_open(site->code.image);
    ARRAY_PUSH(survey.functions, (struct function){site->symbol.name, site->code});
    for (; !doubt && survey.current < survey.functions.count; survey.current++)
        doubt = survey_function(&survey, survey.functions.items[survey.current]);
    returns->callee_count = survey.functions.count - 1;
    frames_close(survey.frames);
    map_free(&survey.starts);
    ARRAY_FREE(survey.functions);
    ARRAY_FREE(survey.parts);
    ARRAY_FREE(survey.targets);
    ARRAY_FREE(survey.tables);
    return doubt;
}

int returns_find(struct planning *planning, const struct site *site, struct returns *returns,
                 struct error *error)
{
    const char *doubt = find_ret_instructions(&planning->process, site, returns);

    if (doubt) {
        returns->places.count = 0;
        return uretprobe_check(planning, site, doubt, error);
    }
    ARRAY_FOR_EACH (place, returns->places)
        if (!place->roles || (place->roles & TAIL_RETURNS))
            return 0;
    return error_set(error, EINVAL, "%s never returns", symbol_text(&site->symbol, false).text);
}
