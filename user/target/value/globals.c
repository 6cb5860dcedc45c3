#include "target/value/globals.h"

#include "target/dwarf/debug_info.h"
#include "target/elf/symbols.h"
#include "target/value/operand.h"

#include <dwarf.h>

struct global {
    struct module *module;
    const struct symbol *symbol;
};

/* Adds the module's definition, if it has one that the search admits. */
static int look_in(struct module *module, const char *name, bool exported_only, struct global *found,
                   struct error *error)
{
    struct symbol_matches matches = {0};
    int status = 0;

    symbols_find(module, name, false, &matches);
    ARRAY_FOR_EACH (match, matches.all) {
        if (exported_only && !(*match)->exported)
            continue;
        if (found->symbol)
            status = error_set(error, EEXIST, "there are several globals named '%s', in %s and %s", name,
                               found->module->name, module->name);
        *found = (struct global){module, *match};
    }
    ARRAY_FREE(matches.all);
    return status;
}

/* The loader binds an exported name to the executable's copy if there is one, and the library's own then
 * lies unused. */
static int look_everywhere(struct process *process, struct module *home, const char *name,
                           struct global *found, struct error *error)
{
    struct module *executable = &process->modules.items[0];
    struct global copy = {0};
    int status = home ? look_in(home, name, false, found, error) : 0;

    if (!status && found->symbol && found->symbol->exported)
        status = look_in(executable, name, true, &copy, error);
    if (copy.symbol)
        *found = copy;
    if (!status && !found->symbol)
        status = look_in(executable, name, false, found, error);
    for (int exported_only = 1; exported_only >= 0 && !found->symbol; exported_only--)
        ARRAY_FOR_EACH (module, process->modules)
            if (!status && module != executable)
                status = look_in(module, name, exported_only, found, error);
    return status;
}

int globals_find(struct process *process, struct module *home, const char *name, struct value *value,
                 struct error *error)
{
    struct global found = {0};
    int status = look_everywhere(process, home, name, &found, error);
    Dwarf_Die die;

    if (status || !found.symbol)
        return status ? status : -ENOENT;
    if (found.symbol->kind == SYMBOL_THREAD_LOCAL)
        return error_set(error, ENOTSUP,
                         "'%s' is thread-local, so it has no one address; annotate its updates", name);
    *value =
        (struct value){.form = VALUE_MEMORY,
                       .module = found.module,
                       .type.size = found.symbol->size,
                       .operand = operand_constant((int64_t)(found.module->bias + found.symbol->address))};
    if (!debug_info_variable(found.module, found.symbol->address, found.symbol->exported ? name : NULL,
                             &die) ||
        !dwarf_hasattr_integrate(&die, DW_AT_type))
        return 0;
    value->type = type_of(&die);
    /* LLVM shrinks a private variable that takes only two values to one byte. */
    if (found.symbol->size && type_size(&value->type) > found.symbol->size)
        return error_set(error, ENOTSUP, "the compiler stores '%s' in another form than its type says", name);
    return 0;
}
