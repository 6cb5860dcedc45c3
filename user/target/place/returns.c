#include "target/place/returns.h"

#include "base/map.h"
#include "target/elf/golang.h"
#include "target/elf/symbols.h"

#include <dwarf.h>

enum {
    DWARF_RSP = 7,
    PARTS_MAX = 16,
};

struct survey {
    const struct site *site;
    Dwarf_CFI *frames;
    ARRAY(struct code) parts; /* the function, and its cold parts */
    struct map starts;        /* of instructions */
    ARRAY(uint64_t) targets;
    struct returns *returns;
};

/* A tail call needs the frame gone, so a jump with the frame in place stays within the function. */
static bool has_frame(const struct survey *survey, uint64_t address)
{
    Dwarf_Frame *frame = NULL;
    Dwarf_Op *steps;
    size_t count;
    bool framed =
        survey->frames && !dwarf_cfi_addrframe(survey->frames, address, &frame) &&
        !dwarf_frame_cfa(frame, &steps, &count) && count &&
        (count > 1 || steps->atom != DW_OP_bregx || steps->number != DWARF_RSP || steps->number2 != 8);

    free(frame);
    return framed;
}

static bool is_in_parts(const struct survey *survey, uint64_t address)
{
    ARRAY_FOR_EACH (part, survey->parts)
        if (address - part->start < part->size)
            return true;
    return false;
}

/* These return NULL, or why the RET instructions may not be all the ways out. */
static const char *follow_jump(struct survey *survey, const struct instruction *at, bool after_table_lookup)
{
    const struct site *site = survey->site;
    struct code part = {.image = site->code.image};
    uint64_t target;

    if (!instruction_target(at, &target)) {
        if (site->symbol.from_go)
            return site->is_go_assembly ? "it jumps through a pointer" : NULL;
        if (!after_table_lookup && !has_frame(survey, at->address))
            return "it may end in a tail call through a pointer";
        return symbols_are_complete(site->module) ? NULL
                                                  : "its jump table may lead to code that has no symbol";
    }
    ARRAY_PUSH(survey->targets, target);
    if (is_in_parts(survey, target))
        return NULL;
    if (!has_frame(survey, at->address) || survey->parts.count == PARTS_MAX ||
        !image_unwind_range(part.image, target, &part.start, &part.size))
        return "it ends in a tail call";
    ARRAY_PUSH(survey->parts, part);
    return NULL;
}

static const char *survey_part(struct survey *survey, struct code part)
{
    struct instruction at = {.next = part.start};
    ZydisMnemonic before[2] = {0};

    while (code_decode(&part, at.next, &at)) {
        /* Position-independent code adds a table's entry to the table's address. */
        bool lookup = (before[0] == ZYDIS_MNEMONIC_MOVSXD && before[1] == ZYDIS_MNEMONIC_ADD) ||
                      (at.info.attributes & ZYDIS_ATTRIB_HAS_NOTRACK);
        const char *doubt = instruction_is_jump(&at) ? follow_jump(survey, &at, lookup) : NULL;

        if (doubt)
            return doubt;
        if (at.info.mnemonic == ZYDIS_MNEMONIC_RET)
            ARRAY_PUSH(survey->returns->addresses, at.address);
        map_put(&survey->starts, at.address, 0, 0);
        before[0] = before[1];
        before[1] = at.info.mnemonic;
    }
    return part.size && at.next == part.start + part.size ? NULL : "its code could not be read to the end";
}

/* Static functions of two files can have cold parts of one name; false then. */
static bool add_cold_part(struct survey *survey)
{
    const struct site *site = survey->site;
    size_t length = strlen(site->symbol.name);

    ARRAY_FOR_EACH (symbol, site->module->symbols)
        if (symbol->kind == SYMBOL_FUNCTION && !strncmp(symbol->name, site->symbol.name, length) &&
            !strncmp(symbol->name + length, ".cold", 5))
            ARRAY_PUSH(survey->parts, (struct code){site->code.image, symbol->address, symbol->size});
    return survey->parts.count <= 2;
}

static const char *find_ret_instructions(const struct site *site, struct returns *returns)
{
    struct survey survey = {.site = site, .returns = returns};

    survey.frames = site->symbol.from_go ? NULL : dwarf_getcfi_elf(site->code.image->elf);
    ARRAY_PUSH(survey.parts, site->code);

    const char *doubt = add_cold_part(&survey) ? NULL : "several cold parts have its name";

    for (size_t i = 0; !doubt && i < survey.parts.count; i++)
        doubt = survey_part(&survey, survey.parts.items[i]);
    ARRAY_FOR_EACH (target, survey.targets)
        if (!doubt && map_get(&survey.starts, *target, 0) == MAP_ABSENT)
            doubt = "it jumps into the middle of an instruction";
    dwarf_cfi_end(survey.frames);
    map_free(&survey.starts);
    ARRAY_FREE(survey.parts);
    ARRAY_FREE(survey.targets);
    return doubt;
}

static bool uses_function(struct module *module, const char *name)
{
    struct symbol_matches matches = {0};

    if (module->is_executable)
        symbols_find(module, name, true, &matches);

    bool linked_in = matches.all.count;

    ARRAY_FREE(matches.all);
    return linked_in || symbols_imports(module, name);
}

/* An exception passes through the function only on its way to a handler in code that calls it. */
static const char *find_hazard(struct process *process, const struct site *site,
                               const struct module **culprit)
{
    ARRAY_FOR_EACH (module, process->modules) {
        bool calls =
            module == site->module || module->is_executable || symbols_imports(module, site->symbol.name);

        *culprit = module;
        if (golang_table(module))
            return "is written in Go";
        if (calls && image_section(module->image, ".gcc_except_table", NULL).size)
            return "has exceptions or panics";
        if (uses_function(module, "makecontext") || uses_function(module, "make_fcontext"))
            return "has coroutines";
    }
    return NULL;
}

int returns_find(struct planning *planning, const struct site *site, struct returns *returns,
                 struct error *error)
{
    struct symbol_text name = symbol_text(&site->symbol, false);
    const char *doubt = find_ret_instructions(site, returns);
    const struct module *culprit;

    if (!doubt)
        return returns->addresses.count ? 0 : error_set(error, EINVAL, "%s never returns", name.text);
    returns->addresses.count = 0;

    const char *hazard = find_hazard(&planning->process, site, &culprit);

    if (hazard)
        return error_set(error, ENOTSUP,
                         "the return of %s cannot be probed safely: %s, and a uretprobe could crash %s, "
                         "which %s; probe its entry, or the return of what it calls last",
                         name.text, doubt, culprit->name, hazard);
    planning_warn(planning,
                  "the return of %s takes a uretprobe, because %s; that is unsafe if the program switches "
                  "stacks with code of its own",
                  name.text, doubt);
    return 0;
}
