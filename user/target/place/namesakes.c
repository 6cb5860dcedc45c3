#include "target/place/namesakes.h"

#include "target/elf/symbols.h"
#include "target/harm/habits.h"

static void add(struct namesakes *namesakes, const struct module *module, const char *function,
                bool is_probed)
{
    ARRAY_FOR_EACH (known, namesakes->all) {
        if (known->module == module && !strcmp(known->function, function)) {
            known->is_probed |= is_probed;
            return;
        }
    }
    ARRAY_PUSH(namesakes->all, (struct namesake){module, xstrdup(function), is_probed});
}

void namesakes_add(struct namesakes *namesakes, struct process *process, const struct spec *spec,
                   const struct sites *sites)
{
    if (spec->provider)
        return;
    ARRAY_FOR_EACH (site, sites->all)
        add(namesakes, site->module, spec->function, true);
    if (spec->library)
        return;
    /* The C library holds no copy of a program's code. */
    ARRAY_FOR_EACH (module, process->modules)
        if (!habits_is_runtime(module) && symbols_defines(module, spec->function, true))
            add(namesakes, module, spec->function, false);
}

/* Only by its whole path can a spec name a library that is loaded after the attach. */
void namesakes_warn(const struct namesakes *namesakes, struct planning *planning)
{
    ARRAY_FOR_EACH (namesake, namesakes->all)
        if (!namesake->is_probed)
            planning_warn(
                planning,
                "%s has a function %s of its own, which is not probed; if its calls count too, add a "
                "spec at %s:%s",
                namesake->module->name, namesake->function, namesake->module->path, namesake->function);
}

void namesakes_free(struct namesakes *namesakes)
{
    ARRAY_FOR_EACH (namesake, namesakes->all)
        free(namesake->function);
    ARRAY_FREE(namesakes->all);
}
