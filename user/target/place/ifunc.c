#include "target/place/ifunc.h"

#include "target/elf/symbols.h"
#include "target/place/site.h"

/* A slot that is bound lazily points into the PLT until its first use. */
static bool is_implementation(const struct module *module, uint64_t address)
{
    static const char *const stubs[] = {".plt", ".plt.sec", ".plt.got", ".iplt"};

    for (size_t i = 0; i < COUNT_OF(stubs); i++) {
        uint64_t start = 0;
        size_t size = image_section(module->image, stubs[i], &start).size;

        if (address - start < size)
            return false;
    }
    return image_is_code(module->image, address);
}

/* A name can also have versions that are other functions, and then a slot for the name proves nothing. */
static bool has_one_meaning(struct module *module, const char *name)
{
    struct symbol_matches matches = {0};

    symbols_find(module, name, true, &matches);

    size_t count = matches.all.count;

    ARRAY_FREE(matches.all);
    return count == 1;
}

static bool read_choice(struct process *process, struct module *module, const struct symbol *symbol,
                        uint64_t *address)
{
    struct error ignored;
    uint64_t resolver = symbol->address, value;
    bool by_name = has_one_meaning(module, symbol->name);

    ARRAY_FOR_EACH (user, process->modules) {
        for (struct relocation_cursor cursor = {0}; image_next_relocation(user->image, &cursor);) {
            unsigned type = ELF64_R_TYPE(cursor.relocation.r_info);
            bool own = type == R_X86_64_IRELATIVE && user == module &&
                       (uint64_t)cursor.relocation.r_addend == resolver;
            bool named = by_name && (type == R_X86_64_JUMP_SLOT || type == R_X86_64_GLOB_DAT) &&
                         !strcmp(image_relocation_symbol(user->image, &cursor), symbol->name);

            if ((own || named) &&
                !process_read(process->pid, user->bias + cursor.relocation.r_offset, 8, &value, &ignored) &&
                value - module->bias != resolver && is_implementation(module, value - module->bias)) {
                *address = value - module->bias;
                return true;
            }
        }
    }
    return false;
}

static bool is_static(const struct module *module)
{
    ARRAY_FOR_EACH (segment, module->image->segments)
        if (segment->p_type == PT_INTERP)
            return false;
    return module->is_executable;
}

/* A breakpoint anywhere but at the start of an instruction would wreck the program. */
static bool are_functions(struct module *module, const struct choices *choices)
{
    struct code code;

    for (size_t i = 0; i < choices->count; i++)
        if (!is_implementation(module, choices->addresses[i]) ||
            !site_code_around(module, choices->addresses[i], &code) || code.start != choices->addresses[i])
            return false;
    return true;
}

int ifunc_resolve(struct planning *planning, struct module *module, const struct symbol *symbol,
                  struct choices *choices, struct error *error)
{
    struct code resolver;

    choices->count = 1;
    if (read_choice(&planning->process, module, symbol, choices->addresses))
        return 0;
    if (!site_code_around(module, symbol->address, &resolver) || resolver.start != symbol->address ||
        !choices_find(&resolver, choices) || !are_functions(module, choices))
        return error_set(error, ENOTSUP, "%s is an IFUNC, and %s has not yet chosen its implementation; %s",
                         symbol->name, planning->process.label,
                         is_static(module)
                             ? "start it yourself and use -p, or probe an implementation by its name"
                             : "attach once it has been called, or set LD_BIND_NOW=1");
    if (choices->count > 1)
        planning_warn(planning,
                      "%s is an IFUNC that is not yet resolved, so all %zu of its implementations are probed",
                      symbol_text(symbol, false).text, choices->count);
    return 0;
}
