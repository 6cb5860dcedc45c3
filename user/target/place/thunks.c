#include "target/place/thunks.h"

#include "target/dwarf/types.h"
#include "target/elf/symbols.h"
#include "target/place/branch.h"

/* The Itanium ABI's <call-offset>: "h16_" or "v0_n24_", where n is a minus sign. Returns what follows, or
 * NULL. */
static const char *parse_offset(const char *text, int64_t *offset, bool *is_virtual)
{
    if (*text != 'h' && *text != 'v')
        return NULL;
    *is_virtual = *text++ == 'v';
    for (int i = 0; i <= *is_virtual; i++) {
        bool negative = *text == 'n';
        char *end;
        uint64_t number = strtoull(text + negative, &end, 10);

        if (*end != '_')
            return NULL;
        if (!i)
            *offset = (int64_t)(negative ? -number : number);
        text = end + 1;
    }
    return text;
}

/* Returns the method's mangled name without its "_Z", or NULL if this is no thunk's name. */
static const char *parse_name(const char *name, struct thunk *thunk)
{
    int64_t result_offset;
    bool result_is_virtual;

    if (strncmp(name, "_ZT", 3))
        return NULL;
    thunk->is_covariant = name[3] == 'c';
    name = parse_offset(name + 3 + thunk->is_covariant, &thunk->this_offset, &thunk->is_virtual);
    return name && thunk->is_covariant ? parse_offset(name, &result_offset, &result_is_virtual) : name;
}

/* One destructor has several names, so all those of the site's address count. */
static bool has_name(const struct site *site, const char *encoding)
{
    ARRAY_FOR_EACH (symbol, site->module->symbols)
        if (symbol->address == site->symbol.address && !strncmp(symbol->name, "_Z", 2) &&
            !strcmp(symbol->name + 2, encoding))
            return true;
    return false;
}

/* Whether it calls the method, or a clone of it, before it can go any other way. */
static bool reaches_method(struct process *process, const struct thunk *thunk, const struct sites *sites)
{
    struct instruction at = {.next = thunk->site.code.start};
    uint64_t target;

    while (code_decode(&thunk->site.code, at.next, &at)) {
        bool calls = at.info.meta.category == ZYDIS_CATEGORY_CALL;

        if ((calls || at.info.meta.category == ZYDIS_CATEGORY_UNCOND_BR) &&
            branch_destination(process, thunk->site.module, &at, &target) == BRANCH_WITHIN)
            ARRAY_FOR_EACH (site, sites->all)
                if (site->symbol.address == target && (site == thunk->method || site->is_clone))
                    return true;
        if (instruction_branches(&at) && !calls)
            break;
    }
    return false;
}

static bool is_known(const struct sites *sites, const struct thunks *thunks, uint64_t address)
{
    ARRAY_FOR_EACH (site, sites->all)
        if (site->symbol.address == address)
            return true;
    ARRAY_FOR_EACH (thunk, thunks->all)
        if (thunk->site.symbol.address == address)
            return true;
    return false;
}

static void add_thunks_of(struct process *process, const struct site *method, const struct sites *sites,
                          struct thunks *thunks)
{
    struct symbol_text text = symbol_text(&method->symbol, false);
    const char *own_name = strrchr(text.text, ':');

    /* The last part of its name rules out most thunks at little cost. */
    own_name = !own_name || strstr(text.text, "operator") ? "" : own_name + 1 + (own_name[1] == '~');
    own_name = strpbrk(own_name, "<>") ? "" : own_name;
    ARRAY_FOR_EACH (symbol, method->module->symbols) {
        struct thunk thunk = {.method = method};
        const char *encoding = symbol->kind == SYMBOL_FUNCTION ? parse_name(symbol->name, &thunk) : NULL;

        if (!encoding || !strstr(encoding, own_name) || !has_name(method, encoding) ||
            is_known(sites, thunks, symbol->address))
            continue;
        thunk.site = (struct site){.module = method->module, .symbol = *symbol};
        site_describe(&thunk.site);
        if (!reaches_method(process, &thunk, sites))
            ARRAY_PUSH(thunks->all, thunk);
    }
}

void thunks_find(struct process *process, const struct sites *sites, struct thunks *thunks)
{
    ARRAY_FOR_EACH (site, sites->all)
        if (site->symbol.name && !strncmp(site->symbol.name, "_Z", 2))
            add_thunks_of(process, site, sites, thunks);
}

/* Before `this` there may be a hidden argument for the result. */
static bool may_return_in_memory(const struct site *method)
{
    Dwarf_Die function = method->die;
    struct type result = function.addr ? type_of(&function) : (struct type){0};

    return !result.pointers && result.kind == TYPE_RECORD;
}

static int adjust_operand(const struct thunk *thunk, bool at_entry, struct fetch_operand *operand,
                          struct error *error)
{
    bool uncertain = may_return_in_memory(thunk->method);
    bool uses_this = at_entry && (operand->base == FETCH_RDI || (uncertain && operand->base == FETCH_RSI));
    bool uses_result = !at_entry && operand->base == FETCH_RAX && thunk->is_covariant;

    if (uses_result || (uses_this && (thunk->is_virtual || uncertain)))
        return error_set(error, ENOTSUP,
                         "the compiler copied %s into a thunk for a base class, where %s is another address; "
                         "record another value, or annotate it",
                         symbol_text(&thunk->method->symbol, false).text,
                         uses_result ? "the result" : "'this'");
    if (uses_this)
        operand->constant = (int64_t)((uint64_t)operand->constant + thunk->this_offset);
    return 0;
}

int thunk_adjust(const struct thunk *thunk, bool at_return, struct fetch *fetch, struct error *error)
{
    int status = adjust_operand(thunk, !at_return || fetch->left_at_entry, &fetch->left, error);

    return status ? status : adjust_operand(thunk, !at_return || fetch->right_at_entry, &fetch->right, error);
}
