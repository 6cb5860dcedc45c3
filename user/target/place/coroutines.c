#include "target/place/coroutines.h"

#include "base/number.h"
#include "target/dwarf/debug_info.h"
#include "target/elf/symbols.h"

#include <dwarf.h>
#include <inttypes.h>

enum coroutine_part {
    NO_COROUTINE,
    MAYBE_ASYNC_FN,
    ASYNC_FN,
    ASYNC_BODY,
    CXX_COROUTINE,
};

static bool starts_with(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

/* By the names that rustc gives the type of the result. */
static enum coroutine_part part_by_type(const struct site *site, const char *name)
{
    static const char *const futures[] = {"{async_fn_env#", "{async_block_env#", "GenFuture<",
                                          "Pin<alloc::boxed::Box<dyn core::future::future::Future<",
                                          "Pin<alloc::boxed::Box<(dyn core::future::future::Future<"};
    Dwarf_Die function = site->die;
    struct type result = type_of(&function);
    const char *type = result.die.addr && !result.pointers ? dwarf_diename(&result.die) : NULL;

    for (size_t i = 0; type && i < COUNT_OF(futures); i++)
        if (starts_with(type, futures[i]))
            return ASYNC_FN;
    return type && strstr(name, "{closure") &&
                   (starts_with(type, "Poll<") || starts_with(type, "GeneratorState<"))
               ? ASYNC_BODY
               : NO_COROUTINE;
}

/* Without types, the body of an async fn cannot be told from any other closure in it. */
static bool may_be_async(const struct site *site, const char *name)
{
    static const char complaint[] = "`async fn` resumed after completion";
    static const char *const closures[] = {"{{closure}}", "{closure#0}"};
    struct symbol_matches matches = {0};
    bool has_closure = false;

    if (!image_holds(site->module->image, complaint, strlen(complaint)))
        return false;
    for (size_t i = 0; !has_closure && i < COUNT_OF(closures); i++) {
        char *body = xasprintf("%s::%s", name, closures[i]);

        symbols_find(site->module, body, true, &matches);
        has_closure = matches.all.count;
        free(body);
    }
    ARRAY_FREE(matches.all);
    return has_closure;
}

bool coroutines_is_part(const struct symbol *symbol)
{
    static const char *const endings[] = {".resume", ".actor", ".destroy", ".cleanup"};

    for (size_t i = 0; starts_with(symbol->name, "_Z") && i < COUNT_OF(endings); i++)
        if (strstr(symbol->name, endings[i]))
            return true;
    return false;
}

/* clang calls the body NAME.resume, and gcc NAME.actor or, inside another name, NAME.Frame.actor. */
static bool has_cxx_body(const struct site *site)
{
    size_t length = strlen(site->symbol.name);

    ARRAY_FOR_EACH (symbol, site->module->symbols) {
        const char *found = strstr(symbol->name, site->symbol.name);

        if (found && found[length] == '.' && coroutines_is_part(symbol))
            return true;
    }
    return false;
}

static enum coroutine_part part_of(const struct site *site, const char *name)
{
    Dwarf_Die function = site->die;

    if (!starts_with(site->symbol.name, "_Z") && !starts_with(site->symbol.name, "_R"))
        return NO_COROUTINE;
    if (has_cxx_body(site))
        return CXX_COROUTINE;
    if (function.addr && debug_info_has_types(&function))
        return part_by_type(site, name);
    return may_be_async(site, name) ? MAYBE_ASYNC_FN : NO_COROUTINE;
}

int coroutines_check(struct planning *planning, const struct spec *spec, const struct site *site,
                     struct error *error)
{
    struct symbol_text name = symbol_text(&site->symbol, false);
    int64_t address;
    enum coroutine_part part =
        number_parse(spec->function, &address) ? NO_COROUTINE : part_of(site, name.text);

    if (spec->at_return && (part == ASYNC_FN || part == CXX_COROUTINE))
        return error_set(error, ENOTSUP,
                         "%s is %s; probe a plain function that it calls. If that early return is what you "
                         "mean, write 0x%" PRIx64 ":return",
                         name.text,
                         part == ASYNC_FN ? "async, so it returns a future before its body has run"
                                          : "a coroutine, so it returns when it first suspends",
                         site->symbol.address);
    if (part == ASYNC_FN)
        planning_warn(planning,
                      "%s is async, so its probe fires when the future is made, not when its body runs",
                      name.text);
    if (part == MAYBE_ASYNC_FN)
        planning_warn(planning,
                      "%s may be async, and then it is entered and returns before its body runs; build with "
                      "full debug information to be sure",
                      name.text);
    if (part == ASYNC_BODY)
        planning_warn(planning, "%s is the body of async code, so it is entered and returns at every poll",
                      name.text);
    return 0;
}
