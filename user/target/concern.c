#include "target/concern.h"

#include "base/number.h"
#include "target/elf/notes.h"
#include "target/elf/symbols.h"
#include "target/spec.h"

/* Damaged notes count too: the plan will say what is wrong with them. */
static bool has_marks(const struct module *module)
{
    struct notes notes = {0};
    struct error ignored;
    bool found = notes_read_marks(module->image, &notes, &ignored) || notes.marks.count;

    notes_free(&notes);
    return found;
}

static bool has_usdt(const struct module *module, const struct spec *spec)
{
    struct notes notes = {0};
    struct error ignored;
    bool found = notes_read_usdts(module->image, &notes, &ignored);

    ARRAY_FOR_EACH (usdt, notes.usdts)
        found |= !strcmp(usdt->provider, spec->provider) && !strcmp(usdt->name, spec->function);
    notes_free(&notes);
    return found;
}

static bool has_place(struct module *module, const struct spec *spec)
{
    int64_t address;

    if (spec->provider)
        return has_usdt(module, spec);
    if (!spec->function || !module_is_named(module, spec->library))
        return false;
    return number_parse(spec->function, &address) ? spec->library != NULL
                                                  : symbols_defines(module, spec->function, true);
}

static enum concern concern_of_spec(struct module *module, const struct spec *spec)
{
    const struct term *terms[SPEC_TERMS_MAX];

    if (has_place(module, spec))
        return CONCERN_PLACE;
    for (size_t i = spec_terms(spec, terms); i--;)
        if (terms[i]->root == ROOT_NAME && symbols_defines(module, terms[i]->name, false))
            return CONCERN_GLOBAL;
    return CONCERN_NONE;
}

static enum concern concern_of_module(struct module *module, const struct plan_request *request)
{
    enum concern most = has_marks(module) ? CONCERN_PLACE : CONCERN_NONE;
    struct error ignored;

    for (size_t i = 0; i < request->var_count + request->watch_count && most != CONCERN_PLACE; i++) {
        struct spec spec;
        int status = i < request->var_count
                         ? spec_parse_var(request->vars[i], &spec, &ignored)
                         : spec_parse_watch(request->watches[i - request->var_count], &spec, &ignored);
        enum concern concern = status ? CONCERN_NONE : concern_of_spec(module, &spec);

        most = concern > most ? concern : most;
        spec_free(&spec);
    }
    return most;
}

enum concern concern_of_file(int fd, const char *path, int root, const struct plan_request *request)
{
    struct process file;
    struct error ignored;
    enum concern concern = process_open_library(fd, path, root, &file, &ignored)
                               ? CONCERN_NONE
                               : concern_of_module(file.modules.items, request);

    process_close(&file);
    return concern;
}

bool concern_awaits(const struct spec *spec, int root)
{
    struct process file = {.root = -1};
    struct error ignored;
    int fd = spec->library && *spec->library == '/' ? image_open_file(root, spec->library) : -1;
    bool awaited = fd >= 0 && !process_open_library(fd, spec->library, root, &file, &ignored) &&
                   has_place(file.modules.items, spec);

    process_close(&file);
    return awaited;
}
