#include "target/harm/habits.h"

#include "target/elf/symbols.h"

#include <fnmatch.h>
#include <stdio.h>

bool habits_is_runtime(const struct module *module)
{
    static const char *const libraries[] = {"libc",     "libpthread",      "libdl",          "librt",
                                            "libgcc_s", "ld-linux-x86-64", "ld-musl-x86_64", "ld"};

    for (size_t i = 0; i < COUNT_OF(libraries); i++)
        if (!module->is_executable && module_is_named(module, libraries[i]))
            return true;
    return false;
}

const char *habits_uses(struct module *module, const char *const *names)
{
    struct symbol_matches matches = {0};

    for (; *names; names++) {
        symbols_find(module, *names, true, &matches);
        if (matches.all.count || symbols_imports(module, *names))
            break;
    }
    ARRAY_FREE(matches.all);
    return *names;
}

const struct module *habits_user(struct process *process, const char *const *names)
{
    ARRAY_FOR_EACH (module, process->modules)
        if (!habits_is_runtime(module) && habits_uses(module, names))
            return module;
    return NULL;
}

bool habits_proc_matches(const struct process *process, const char *file, char separator, const char *glob)
{
    char *path = xasprintf("/proc/%d/%s", process->pid, file), *entry = NULL;
    FILE *stream = fopen(path, "re");
    size_t capacity = 0;
    bool matches = false;

    while (stream && !matches && getdelim(&entry, &capacity, separator, stream) > 0)
        matches = !fnmatch(glob, entry, 0);
    if (stream)
        fclose(stream);
    free(entry);
    free(path);
    return matches;
}
