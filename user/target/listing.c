#include "target/listing.h"

#include "base/hash.h"
#include "target/dwarf/debug_info.h"
#include "target/elf/golang.h"
#include "target/elf/symbols.h"
#include "target/value/parameters.h"

#include <fnmatch.h>

struct lister {
    const struct listing_request *request;
    struct listing *listing;
    struct module *module;
    struct debug_index index;
    bool indexed;
};

static bool is_wanted(const struct lister *lister, enum listed_kind kind, const char *name)
{
    const char *pattern = lister->request->pattern;

    return (lister->request->kinds >> kind & 1) &&
           (!pattern || strstr(name, pattern) || !fnmatch(pattern, name, 0));
}

/* Takes the name. */
static struct listed *add(struct lister *lister, enum listed_kind kind, char *name, uint64_t address)
{
    const struct module *module = lister->module;
    bool qualified = kind == LISTED_FUNCTION && !module->is_executable;

    ARRAY_PUSH(lister->listing->all, (struct listed){.kind = kind,
                                                     .name = name,
                                                     .module = xstrdup(module->path),
                                                     .library = qualified ? xstrdup(module->name) : NULL,
                                                     .address = address});
    return &ARRAY_LAST(lister->listing->all);
}

static void add_usdt(struct lister *lister, const struct usdt *usdt)
{
    char *name = xasprintf("usdt:%s:%s", usdt->provider, usdt->name);

    if (!is_wanted(lister, LISTED_USDT, name)) {
        free(name);
        return;
    }

    struct listed *listed = add(lister, LISTED_USDT, name, usdt->address);

    listed->has_parameters = true;
    for (const char *at = usdt->arguments; *(at += strspn(at, " ")); at += strcspn(at, " ")) {
        char *rest;
        long size = strtol(at, &rest, 10);
        bool sized = (*rest == '@' || *rest == 'f') && size >= -16 && size <= 16;

        ARRAY_PUSH(listed->parameters,
                   (struct listed_parameter){xasprintf("arg%zu", listed->parameters.count),
                                             xasprintf("%c%ld",
                                                       *rest == 'f'        ? 'f'
                                                       : sized && size < 0 ? 'i'
                                                                           : 'u',
                                                       sized ? 8 * labs(size) : 64)});
    }
}

static void add_notes(struct lister *lister)
{
    struct notes notes = {0};
    struct error error;

    if (notes_read_marks(lister->module->image, &notes, &error) ||
        notes_read_usdts(lister->module->image, &notes, &error))
        ARRAY_PUSH(lister->listing->warnings, xasprintf("%s: %s", lister->module->path, error.text));
    ARRAY_FOR_EACH (mark, notes.marks)
        for (size_t i = 0; i < mark->count; i++)
            if (is_wanted(lister, LISTED_ANNOTATION, mark->values[i].variable))
                add(lister, LISTED_ANNOTATION, xstrdup(mark->values[i].variable), mark->address)->detail =
                    symbols_describe_place(lister->module, mark->address, mark->place);
    ARRAY_FOR_EACH (usdt, notes.usdts)
        add_usdt(lister, usdt);
    notes_free(&notes);
}

static void add_types(struct lister *lister, const struct symbol *symbol, struct listed *listed)
{
    struct parameters parameters = {0};

    if (!lister->indexed)
        debug_info_index(lister->module, &lister->index);
    lister->indexed = true;

    uint64_t position = map_get(&lister->index.by_address, symbol->address, 0);

    if (position == MAP_ABSENT || symbol->kind == SYMBOL_IFUNC || symbol->kind == SYMBOL_THREAD_LOCAL)
        return;

    Dwarf_Die *die = &lister->index.all.items[position];

    if (listed->kind == LISTED_FUNCTION)
        parameters_list(die, &parameters);
    if (!parameters.all.count && !debug_info_has_types(die))
        return;
    listed->has_parameters = listed->kind == LISTED_FUNCTION;
    listed->detail = symbol->from_go ? NULL : type_name_of(die);
    ARRAY_FOR_EACH (parameter, parameters.all) {
        const char *name = dwarf_diename(parameter);

        ARRAY_PUSH(
            listed->parameters,
            (struct listed_parameter){name ? xstrdup(name) : xasprintf("arg%zu", listed->parameters.count),
                                      type_name_of(parameter)});
    }
    ARRAY_FREE(parameters.all);
}

static void add_symbols(struct lister *lister)
{
    struct map seen = {0}; /* .dynsym repeats .symtab */

    symbols_read(lister->module);
    ARRAY_FOR_EACH (symbol, lister->module->symbols) {
        enum listed_kind kind = symbol_is_function(symbol) ? LISTED_FUNCTION : LISTED_GLOBAL;
        struct symbol_text text = symbol_text(symbol, true);

        if (!is_wanted(lister, kind, text.text) || strstr(symbol_suffix(symbol), ".cold") ||
            map_put(&seen, symbol->address, hash_bytes(text.text, strlen(text.text)), 0) != MAP_ABSENT)
            continue;

        struct listed *listed =
            add(lister, kind, xasprintf("%s%s", text.text, symbol_suffix(symbol)), symbol->address);

        listed->size = symbol->size;
        add_types(lister, symbol, listed);
    }
    map_free(&seen);
    if (lister->module->go && !lister->module->go->supported)
        ARRAY_PUSH(
            lister->listing->warnings,
            xasprintf("%s: its Go function table is damaged or older than Go 1.18", lister->module->path));
    if (lister->module->debug_remark && !lister->module->dwarf)
        ARRAY_PUSH(lister->listing->warnings, xasprintf("%s: no debug information: %s", lister->module->path,
                                                        lister->module->debug_remark));
}

static int compare_listed(const void *left, const void *right)
{
    const struct listed *a = left, *b = right;
    int order = a->kind != b->kind ? (int)a->kind - (int)b->kind : strcmp(a->name, b->name);

    return order ? order : (a->address > b->address) - (a->address < b->address);
}

int listing_make(const struct listing_request *request, struct listing *listing, struct error *error)
{
    struct process process;
    int status = request->pid ? process_open(request->pid, &process, error)
                              : process_open_file(request->path, &process, error);

    *listing = (struct listing){0};
    for (size_t i = 0; !status && i < process.modules.count; i++) {
        struct lister lister = {request, listing, .module = &process.modules.items[i]};
        size_t first = listing->all.count;

        add_notes(&lister);
        if (request->kinds & (1U << LISTED_FUNCTION | 1U << LISTED_GLOBAL))
            add_symbols(&lister);
        if (listing->all.count > first)
            qsort(listing->all.items + first, listing->all.count - first, sizeof(struct listed),
                  compare_listed);
        ARRAY_FREE(lister.index.all);
        map_free(&lister.index.by_address);
    }
    process_close(&process);
    return status;
}

void listing_free(struct listing *listing)
{
    ARRAY_FOR_EACH (listed, listing->all) {
        ARRAY_FOR_EACH (parameter, listed->parameters) {
            free(parameter->name);
            free(parameter->type);
        }
        ARRAY_FREE(listed->parameters);
        free(listed->name);
        free(listed->module);
        free(listed->library);
        free(listed->detail);
    }
    ARRAY_FOR_EACH (warning, listing->warnings)
        free(*warning);
    ARRAY_FREE(listing->all);
    ARRAY_FREE(listing->warnings);
}
