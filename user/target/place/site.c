#include "target/place/site.h"

#include "base/nearest.h"
#include "base/number.h"
#include "target/dwarf/debug_file.h"
#include "target/dwarf/debug_info.h"
#include "target/elf/golang.h"
#include "target/elf/symbols.h"
#include "target/place/coroutines.h"
#include "target/place/ifunc.h"
#include "target/x86/references.h"

#include <inttypes.h>
#include <stdio.h>

static int find_usdt(struct planning *planning, const struct spec *spec, struct sites *sites,
                     struct error *error)
{
    char *wanted = xasprintf("%s:%s", spec->provider, spec->function);
    struct nearest nearest = {.wanted = wanted};
    ARRAY(char *) names = {0};
    int status = 0;

    ARRAY_FOR_EACH (module, planning->process.modules) {
        struct notes notes = {0};

        if (!status && (status = notes_read_usdts(module->image, &notes, error)))
            error_prefix(error, "%s: ", module->path);
        ARRAY_FOR_EACH (usdt, notes.usdts) {
            ARRAY_PUSH(names, xasprintf("%s:%s", usdt->provider, usdt->name));
            nearest_offer(&nearest, ARRAY_LAST(names));
            if (!strcmp(ARRAY_LAST(names), wanted))
                ARRAY_PUSH(sites->all,
                           (struct site){.module = module, .address = usdt->address, .usdt = *usdt});
        }
        notes_free(&notes);
    }
    if (!status && !sites->all.count && nearest.best)
        status = error_set(error, ENOENT, "%s has no USDT probe '%s'; did you mean '%s'?",
                           planning->process.label, wanted, nearest.best);
    else if (!status && !sites->all.count)
        status = error_set(error, ENOENT, "%s has no USDT probes", planning->process.label);
    ARRAY_FOR_EACH (name, names)
        free(*name);
    ARRAY_FREE(names);
    free(wanted);
    return status;
}

bool site_code_around(struct module *module, uint64_t address, struct code *code)
{
    const struct symbol *symbol = symbols_function_at(module, address);

    *code = (struct code){module->image, symbol ? symbol->address : 0, symbol ? symbol->size : 0};
    return code->size || image_unwind_range(module->image, address, &code->start, &code->size);
}

void site_describe(struct site *site)
{
    struct module *module = site->module;
    struct symbol *symbol = &site->symbol;
    const char *suffix = symbol_suffix(symbol);
    struct go_function go;
    uint64_t start, size;

    if (!symbol->size && image_unwind_range(module->image, symbol->address, &start, &size) &&
        start == symbol->address)
        symbol->size = size;
    site->code = (struct code){module->image, symbol->address, symbol->size};
    site->address = symbol->from_go ? code_after_go_stack_check(&site->code) : symbol->address;
    site->loops_to_start = code_jumps_to(&site->code, site->address);
    site->is_clone = strstr(suffix, ".isra") || strstr(suffix, ".constprop") || strstr(suffix, ".part") ||
                     strstr(suffix, ".specialized") || strstr(suffix, ".argprom");
    site->is_go_assembly =
        symbol->from_go && golang_function(module->go, symbol->go_index, &go) && go.is_assembly;
    debug_info_function(module, symbol->address, &site->die);
}

/* Puts the implementations in the place of each IFUNC. They keep its name. */
static int resolve_ifuncs(struct planning *planning, struct sites *sites, struct error *error)
{
    for (size_t i = 0; i < sites->all.count; i++) {
        struct site site = sites->all.items[i];
        struct choices choices;

        if (site.symbol.kind != SYMBOL_IFUNC)
            continue;
        if (ifunc_resolve(planning, site.module, &site.symbol, &choices, error))
            return -ENOTSUP;
        site.resolver = site.symbol.address;
        site.symbol.kind = SYMBOL_FUNCTION;
        site.symbol.size = 0;
        for (size_t j = 0; j < choices.count; j++) {
            site.symbol.address = choices.addresses[j];
            *(j ? ARRAY_ADD(sites->all) : &sites->all.items[i]) = site;
        }
    }
    return 0;
}

static bool is_go_wrapper(const struct module *module, const struct symbol *symbol)
{
    struct go_function go;

    return symbol->from_go && golang_function(module->go, symbol->go_index, &go) && go.is_generated;
}

static void add_named(struct module *module, const char *name, bool standalone, struct sites *sites)
{
    struct symbol_matches matches = {0};
    bool any_written = false;

    symbols_find(module, name, true, &matches);
    ARRAY_FOR_EACH (match, matches.all)
        any_written = any_written || !is_go_wrapper(module, *match);
    /* A cold part or a coroutine's body is not an entry, and a Go wrapper of the same name only calls the
     * function. */
    ARRAY_FOR_EACH (match, matches.all)
        if (!strstr(symbol_suffix(*match), ".cold") &&
            !(coroutines_is_part(*match) && strcmp((*match)->name, name)) &&
            !(standalone && strstr(symbol_suffix(*match), ".part")) &&
            !(any_written && is_go_wrapper(module, *match)))
            ARRAY_PUSH(sites->all, (struct site){.module = module, .symbol = **match});
    ARRAY_FREE(matches.all);
}

/* A breakpoint in the middle of an instruction would wreck the program, so the address must be known to start
 * a function. */
static int add_addressed(struct module *module, const struct spec *spec, uint64_t address,
                         struct sites *sites, struct error *error)
{
    const struct symbol *known = symbols_function_at(module, address);
    struct symbol symbol = known ? *known : (struct symbol){.name = spec->function, .local = true};

    if ((!known && !image_unwind_range(module->image, address, &symbol.address, &symbol.size)) ||
        symbol.address != address || !image_is_code(module->image, address))
        return error_set(error, ENOENT, "no function of %s starts at 0x%" PRIx64, module->name, address);
    ARRAY_PUSH(sites->all, (struct site){.module = module, .symbol = symbol});
    return 0;
}

static int refuse_inlined(const struct spec *spec, const char *caller, const char *more, struct error *error)
{
    return error_set(error, ENOTSUP,
                     "%s was inlined into %s, where a probe would miss its calls; annotate it, "
                     "keep it from being inlined, or use --watch%s",
                     spec->function, caller, more);
}

static int explain_miss(struct planning *planning, const struct spec *spec, struct error *error)
{
    struct process *process = &planning->process;
    struct nearest library = {.wanted = spec->library};

    struct module *home = NULL;

    ARRAY_FOR_EACH (module, process->modules) {
        if (!home && module_is_named(module, spec->library))
            home = module;
        if (spec->library)
            nearest_offer(&library, module->name);
    }
    if (!home)
        return error_set(error, ENOENT, "%s has not loaded a library '%s'; did you mean '%s'?",
                         process->label, spec->library, library.best);

    const struct go_table *go = golang_table(home);
    const char *caller =
        go ? golang_inlined_into(go, spec->function) : debug_info_inlined_into(home, NULL, spec->function);

    if (caller)
        return refuse_inlined(spec, caller, "", error);
    if (go && !go->supported)
        return error_set(error, ENOENT,
                         "%s has no function '%s' in its symbols, and its Go function table is damaged "
                         "or older than Go 1.18",
                         process->label, spec->function);

    char *nearest = symbols_nearest(process, spec->library, spec->function, true);
    char *stripped =
        go || symbols_are_complete(home) ? xstrdup("")
        : home->image->mini_symbols
            ? xstrdup(" (it is stripped, and its .gnu_debugdata lacks it too)")
            : xasprintf(" (it is stripped, so only exported functions have names%s%s)",
                        home->debug_remark ? ", and " : "", home->debug_remark ? home->debug_remark : "");

    if (nearest)
        error_format(error, "%s has no function '%s'%s; did you mean '%s'?", process->label, spec->function,
                     stripped, nearest);
    else
        error_format(error, "%s has no function '%s'%s", process->label, spec->function, stripped);
    free(nearest);
    free(stripped);
    return -ENOENT;
}

/* The executable's function is the one that is meant, if it has one. */
static int find_candidates(struct planning *planning, const struct spec *spec, struct sites *sites,
                           struct error *error)
{
    int64_t address;

    ARRAY_FOR_EACH (module, planning->process.modules) {
        if (!module_is_named(module, spec->library))
            continue;
        if (number_parse(spec->function, &address))
            return add_addressed(module, spec, address, sites, error);
        add_named(module, spec->function, spec->standalone, sites);
        if (sites->all.count && module->is_executable)
            return 0;
    }

    bool any_exported = false;
    size_t kept = 0;

    ARRAY_FOR_EACH (site, sites->all)
        any_exported = any_exported || site->symbol.exported;
    /* Among libraries, a name that one exports hides the private uses of it in the others. */
    ARRAY_FOR_EACH (site, sites->all) {
        bool exports = !any_exported;

        ARRAY_FOR_EACH (other, sites->all)
            exports = exports || (other->module == site->module && other->symbol.exported);
        if (exports)
            sites->all.items[kept++] = *site;
    }
    sites->all.count = kept;
    return kept ? 0 : explain_miss(planning, spec, error);
}

/* Clones, versions, instances of a generic and the variants of a constructor are one function to a user. */
static int check_same_function(struct planning *planning, const struct spec *spec, struct site *a,
                               struct site *b, struct error *error)
{
    struct symbol_text first = symbol_text(&a->symbol, true), second = symbol_text(&b->symbol, true);

    if (a->module != b->module)
        return error_set(error, EEXIST,
                         "both %s and %s have a function '%s'; put the library in front, as in %s:%s",
                         a->module->name, b->module->name, spec->function, a->module->name, spec->function);
    if (a->resolver && a->resolver == b->resolver)
        return 0;
    if (strcmp(first.text, second.text))
        return error_set(error, EEXIST,
                         "'%s' is overloaded; name one with its parameters, as in '%s' or '%s'",
                         spec->function, first.text, second.text);
    if (a->symbol.version && b->symbol.version) {
        planning_warn(planning, "%s has several versions of %s, and all are probed; to choose, write %s@%s",
                      a->module->name, spec->function, spec->function, b->symbol.version);
        return 0;
    }
    /* Private functions of two files can have one name, which LTO tells apart by a suffix. */
    size_t length = strlen(a->symbol.name) - strlen(symbol_suffix(&a->symbol));
    bool variants = a->symbol.from_go || strncmp(a->symbol.name, b->symbol.name, length);

    if (variants ||
        (a->die.addr && b->die.addr ? debug_info_same_source(&a->die, &b->die)
                                    : (a->is_clone || b->is_clone) && strcmp(a->symbol.name, b->symbol.name)))
        return 0;
    return error_set(error, EEXIST,
                     "%s has several functions named '%s'; name one by its address, 0x%" PRIx64
                     " or 0x%" PRIx64,
                     a->module->name, spec->function, a->symbol.address, b->symbol.address);
}

static int check_inlining(struct planning *planning, const struct spec *spec, struct site *site,
                          bool searched, bool only_copy, struct error *error)
{
    struct module *module = site->module;
    const char *caller = NULL;

    if (spec->standalone)
        return 0;
    if (strstr(symbol_suffix(&site->symbol), ".part"))
        return error_set(error, ENOTSUP,
                         "the compiler split %s into %s and a first part that its callers hold, where a "
                         "probe would miss calls; annotate it, or use --watch, or add :standalone to record "
                         "only the other calls",
                         spec->function, site->symbol.name);
    if (site->symbol.from_go && module->go->function_data.size)
        caller = golang_inlined_into(module->go, site->symbol.name);
    else if (site->die.addr)
        caller = searched ? NULL : debug_info_inlined_into(module, &site->die, NULL);
    else if (only_copy && !site->symbol.exported && !references_anywhere(module->image, site->symbol.address))
        return error_set(error, ENOTSUP,
                         "nothing in %s calls %s, so it is unused or was inlined into every caller; "
                         "annotate it, keep it from being inlined, or use --watch",
                         module->name, site->symbol.name);
    else
        planning_warn(
            planning,
            "%s has no debug information for the probed functions%s%s%s, so calls that its compiler "
            "inlined cannot be ruled out",
            process_module_title(&planning->process, module), module->debug_remark ? " (" : "",
            module->debug_remark ? module->debug_remark : "", module->debug_remark ? ")" : "");
    if (!caller && site->die.addr && !debug_info_shows_inlining(&site->die))
        planning_warn(planning,
                      "%s has only line tables for the probed functions, as from gcc -g1, so calls that its "
                      "compiler inlined cannot be ruled out; build with -g",
                      process_module_title(&planning->process, module));
    return caller ? refuse_inlined(spec, caller, ", or add :standalone to record only the other calls", error)
                  : 0;
}

/* Linkers and compilers fold functions that have the same code. A name such as "__write" for "write" is an
 * alias by intent. */
static void check_folding(struct planning *planning, const struct site *site)
{
    struct symbol_text own = symbol_text(&site->symbol, false);

    ARRAY_FOR_EACH (other, site->module->symbols) {
        if (other->address != site->symbol.address || other->kind != SYMBOL_FUNCTION || site->resolver)
            continue;

        struct symbol_text text = symbol_text(other, false);

        if (!(*text.text == '_' && strstr(text.text, own.text)) &&
            !(*own.text == '_' && strstr(own.text, text.text)) && strcmp(own.text, text.text)) {
            planning_warn(planning, "%s and %s are the same code in %s, so calls of either are recorded",
                          own.text, text.text, site->module->name);
            return;
        }
    }
}

int sites_find(struct planning *planning, const struct spec *spec, struct sites *sites, struct error *error)
{
    if (spec->provider)
        return find_usdt(planning, spec, sites, error);

    int status = find_candidates(planning, spec, sites, error);

    if (!status)
        status = resolve_ifuncs(planning, sites, error);
    for (size_t i = 0; !status && i < sites->all.count; i++) {
        struct site *site = &sites->all.items[i];
        bool checked = false;

        site_describe(site);
        for (struct site *other = sites->all.items; !status && other < site; other++) {
            status = check_same_function(planning, spec, other, site, error);
            checked = checked ||
                      (site->die.addr && other->die.addr && debug_info_same_source(&site->die, &other->die));
        }
        if (!status)
            status = coroutines_check(planning, spec, site, error);
        if (!status)
            status = check_inlining(planning, spec, site, checked, sites->all.count == 1, error);
        if (!status)
            check_folding(planning, site);
    }
    return status;
}
