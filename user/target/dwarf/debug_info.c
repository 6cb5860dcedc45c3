#include "target/dwarf/debug_info.h"

#include "target/dwarf/debug_file.h"
#include "target/elf/demangle.h"

#include <dwarf.h>

enum {
    NESTING_MAX = 256,
    ORIGINS_MAX = 8,
};

/* A walk of the entries, depth first. Searches embed it. */
struct walk {
    /* True ends the walk. */
    bool (*visit)(struct walk *walk, Dwarf_Die *die, int tag);
    bool into_functions, into_types;
    Dwarf_Die function; /* the one that the walk is in */
};

static bool is_record(int tag)
{
    return tag == DW_TAG_structure_type || tag == DW_TAG_class_type || tag == DW_TAG_union_type;
}

static bool walk_children(struct walk *walk, Dwarf_Die *parent, int depth)
{
    for (Dwarf_Die die = {0}; die_next_child(parent, &die);) {
        int tag = dwarf_tag(&die);
        bool code =
            tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block || tag == DW_TAG_inlined_subroutine;
        bool type = is_record(tag) || tag == DW_TAG_enumeration_type;

        if (tag == DW_TAG_subprogram)
            walk->function = die;
        if (walk->visit(walk, &die, tag))
            return true;
        if ((tag == DW_TAG_namespace || (code && walk->into_functions) || (type && walk->into_types)) &&
            depth < NESTING_MAX && walk_children(walk, &die, depth + 1))
            return true;
    }
    return false;
}

/* With an address, only the units that have code there. */
static bool walk_units(struct walk *walk, Dwarf *dwarf, uint64_t address)
{
    Dwarf_Die unit;

    for (Dwarf_CU *at = NULL; dwarf && !dwarf_get_units(dwarf, at, &at, NULL, NULL, &unit, NULL);)
        if (unit.addr && (!address || dwarf_haspc(&unit, address) > 0) && walk_children(walk, &unit, 0))
            return true;
    return false;
}

Dwarf_Die debug_info_origin(Dwarf_Die *die)
{
    Dwarf_Die origin = *die, next;
    Dwarf_Attribute attribute;

    for (int i = 0; i < ORIGINS_MAX && dwarf_attr(&origin, DW_AT_abstract_origin, &attribute) &&
                    dwarf_formref_die(&attribute, &next);
         i++)
        origin = next;
    return origin;
}

/* A function with a cold part has ranges, of which the first holds its entry. */
static uint64_t entry_of(Dwarf_Die *function)
{
    Dwarf_Addr base, start = 0, end;

    return dwarf_ranges(function, 0, &base, &start, &end) > 0 ? start : 0;
}

/* An assembler describes its functions as if they had no parameters. */
static bool is_from_assembler(Dwarf_Die *die)
{
    Dwarf_Die unit;

    return dwarf_srclang(dwarf_diecu(die, &unit, NULL, NULL)) == DW_LANG_Mips_Assembler;
}

struct address_search {
    struct walk walk;
    uint64_t address;
    const char *name;
    Dwarf_Die found;
};

static bool visit_function(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct address_search *search = CONTAINER_OF(walk, struct address_search, walk);

    if (tag != DW_TAG_subprogram || entry_of(die) != search->address)
        return false;
    search->found = *die;
    return true;
}

bool debug_info_function(struct module *module, uint64_t address, Dwarf_Die *function)
{
    struct address_search search = {{visit_function, .into_functions = true, .into_types = true},
                                    .address = address};

    if (!walk_units(&search.walk, debug_file_dwarf(module), address) || is_from_assembler(&search.found))
        return false;
    *function = search.found;
    return true;
}

/* 0 unless the variable has a fixed address. */
static uint64_t address_of(Dwarf_Die *variable)
{
    Dwarf_Attribute location, indexed;
    Dwarf_Block block;
    Dwarf_Addr found;
    Dwarf_Op *steps;
    size_t count;

    if (!dwarf_attr(variable, DW_AT_location, &location))
        return 0;
    /* Read as bytes, because Go gives it a form that libdw does not take for an expression. */
    if (!dwarf_formblock(&location, &block) && block.length > 8 && block.data[0] == DW_OP_addr)
        return span_number((struct span){block.data, block.length}, 1, 8);
    if (dwarf_getlocation(&location, &steps, &count) || !count)
        return 0;
    if (steps->atom == DW_OP_addrx && !dwarf_getlocation_attr(&location, steps, &indexed) &&
        !dwarf_formaddr(&indexed, &found))
        return found;
    return 0;
}

struct indexing {
    struct walk walk;
    struct debug_index *index;
};

static bool visit_to_index(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct debug_index *index = CONTAINER_OF(walk, struct indexing, walk)->index;
    uint64_t address = tag == DW_TAG_subprogram ? entry_of(die)
                       : tag == DW_TAG_variable ? address_of(die)
                                                : 0;

    if (address && !is_from_assembler(die)) {
        map_put(&index->by_address, address, 0, index->all.count);
        ARRAY_PUSH(index->all, *die);
    }
    return false;
}

void debug_info_index(struct module *module, struct debug_index *index)
{
    struct indexing indexing = {{visit_to_index, .into_types = true}, index};

    walk_units(&indexing.walk, debug_file_dwarf(module), 0);
}

/* A library's variable that the loader copied into the executable has only a declaration there. */
static bool visit_variable(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct address_search *search = CONTAINER_OF(walk, struct address_search, walk);

    if (tag != DW_TAG_variable)
        return false;

    bool defined = address_of(die) == search->address;

    if (defined || (search->name && dwarf_hasattr(die, DW_AT_declaration) && die_is_named(die, search->name)))
        search->found = *die;
    return defined;
}

bool debug_info_variable(struct module *module, uint64_t address, const char *name, Dwarf_Die *variable)
{
    struct address_search search = {{.visit = visit_variable}, .address = address, .name = name};

    if (!walk_units(&search.walk, debug_file_dwarf(module), 0) && !search.found.addr) {
        search.walk.into_functions = search.walk.into_types = true;
        walk_units(&search.walk, debug_file_dwarf(module), 0);
    }
    *variable = search.found;
    return search.found.addr;
}

struct name_search {
    struct walk walk;
    const char *name;
    int status;
    struct type type;
    int64_t value;
};

static int search_name(struct module *module, struct name_search *search)
{
    search->status = -ENOENT;
    search->walk.into_types = true;
    if (debug_file_dwarf(module) && !walk_units(&search->walk, module->dwarf, 0))
        walk_units(&search->walk, module->shared_dwarf, 0);
    return search->status;
}

static bool visit_record(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct name_search *search = CONTAINER_OF(walk, struct name_search, walk);

    if ((!is_record(tag) && tag != DW_TAG_typedef) || !die_is_named(die, search->name))
        return false;

    struct type type = type_from(die);

    if (type.kind == TYPE_RECORD && dwarf_hasattr(&type.die, DW_AT_declaration))
        return false;

    bool differs = !search->status &&
                   (type.size != search->type.size || !debug_info_same_source(&type.die, &search->type.die));

    search->status = differs ? -EEXIST : 0;
    search->type = type;
    return differs;
}

int debug_info_record(struct module *module, const char *name, struct type *type)
{
    struct name_search search = {.walk.visit = visit_record, .name = name};
    int status = search_name(module, &search);

    *type = search.type;
    return status;
}

static bool visit_enumeration(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct name_search *search = CONTAINER_OF(walk, struct name_search, walk);
    int64_t value;

    if (tag != DW_TAG_enumeration_type)
        return false;

    struct type type = type_from(die);

    if (!type_enumerator(&type, search->name, &value))
        return false;
    search->status = !search->status && value != search->value ? -EEXIST : 0;
    search->value = value;
    return search->status;
}

int debug_info_enumerator(struct module *module, const char *name, int64_t *value)
{
    struct name_search search = {.walk.visit = visit_enumeration, .name = name};
    int status = search_name(module, &search);

    *value = search.value;
    return status;
}

static const char *linkage_name(Dwarf_Die *die)
{
    Dwarf_Attribute attribute;

    return dwarf_formstring(dwarf_attr_integrate(die, DW_AT_linkage_name, &attribute));
}

/* Each unit has its own entry for a function or type from a header. */
bool debug_info_same_source(Dwarf_Die *a, Dwarf_Die *b)
{
    Dwarf_Die first = debug_info_origin(a), second = debug_info_origin(b);
    const char *name = dwarf_diename(&first);
    uint64_t lines[2] = {0};

    if (first.addr == second.addr)
        return true;
    if (name ? !die_is_named(&second, name) : dwarf_diename(&second) != NULL)
        return false;
    if (linkage_name(&first) && linkage_name(&second))
        return !strcmp(linkage_name(&first), linkage_name(&second));
    die_number(&first, DW_AT_decl_line, &lines[0]);
    die_number(&second, DW_AT_decl_line, &lines[1]);
    if (lines[0] != lines[1])
        return false;

    const char *files[] = {dwarf_decl_file(&first), dwarf_decl_file(&second)};

    return !files[0] || !files[1] || !strcmp(basename(files[0]), basename(files[1]));
}

struct inline_search {
    struct walk walk;
    Dwarf_Die *function;
    const char *name;      /* as DW_AT_name has it */
    const char *full_name; /* with its namespaces */
};

static bool is_sought(const struct inline_search *search, Dwarf_Die *die)
{
    char full_name[1024];

    if (search->function)
        return debug_info_same_source(die, search->function);
    /* Private C++ functions have no linkage name, so there the last part of the name has to do. */
    return !linkage_name(die) || !demangle(linkage_name(die), false, full_name, sizeof(full_name)) ||
           !strcmp(full_name, search->full_name);
}

/* gcc can split a function and then inline the second part back into the first. It describes that as a call
 * from the function's own declaration, which a recursive call is not. */
static bool is_rejoined_part(Dwarf_Die *inlined, Dwarf_Die *host)
{
    uint64_t call[2] = {0}, declared[2] = {0};

    die_number(inlined, DW_AT_call_line, &call[0]);
    die_number(inlined, DW_AT_call_column, &call[1]);
    die_number(inlined, DW_AT_decl_line, &declared[0]);
    die_number(inlined, DW_AT_decl_column, &declared[1]);
    return call[0] == declared[0] && call[1] == declared[1] && debug_info_same_source(inlined, host);
}

/* A method's copy in its own C++ thunk, whose name ends like the method's, gets a probe of its own. */
static bool is_in_own_thunk(Dwarf_Die *inlined, Dwarf_Die *host)
{
    const char *thunk = linkage_name(host), *method = linkage_name(inlined);

    if (!thunk || !method || strncmp(thunk, "_ZT", 3) || strncmp(method, "_Z", 2) ||
        strlen(thunk) < strlen(method))
        return false;
    return !strcmp(thunk + strlen(thunk) - strlen(method + 2), method + 2);
}

static bool visit_inlined(struct walk *walk, Dwarf_Die *die, int tag)
{
    struct inline_search *search = CONTAINER_OF(walk, struct inline_search, walk);

    /* The linker leaves the entries of code that it dropped, with an address of 0. */
    return tag == DW_TAG_inlined_subroutine && walk->function.addr && die_is_named(die, search->name) &&
           is_sought(search, die) && entry_of(&walk->function) && !is_rejoined_part(die, &walk->function) &&
           !is_in_own_thunk(die, &walk->function);
}

const char *debug_info_inlined_into(struct module *module, Dwarf_Die *function, const char *name)
{
    const char *last_part = name && strrchr(name, ':') ? strrchr(name, ':') + 1 : name;
    struct inline_search search = {{visit_inlined, .into_functions = true, .into_types = true},
                                   function,
                                   function ? dwarf_diename(function) : last_part,
                                   name};

    if (!search.name || !walk_units(&search.walk, debug_file_dwarf(module), 0))
        return NULL;
    name = dwarf_diename(&search.walk.function);
    return name ? name : "another function";
}

static bool visit_typed(struct walk *walk, Dwarf_Die *die, int tag)
{
    (void)walk;
    return tag == DW_TAG_formal_parameter || dwarf_hasattr(die, DW_AT_type);
}

bool debug_info_has_types(Dwarf_Die *die)
{
    struct walk walk = {visit_typed, .into_functions = true};
    Dwarf_Die origin = debug_info_origin(die), unit;

    return dwarf_diecu(&origin, &unit, NULL, NULL) && walk_children(&walk, &unit, 0);
}

static const char *producer_of(Dwarf_Die *die)
{
    Dwarf_Attribute attribute;
    Dwarf_Die unit;
    const char *producer =
        dwarf_formstring(dwarf_attr(dwarf_diecu(die, &unit, NULL, NULL), DW_AT_producer, &attribute));

    return producer ? producer : "";
}

bool debug_info_is_from_gcc(Dwarf_Die *die)
{
    return !strncmp(producer_of(die), "GNU ", 4);
}

bool debug_info_shows_inlining(Dwarf_Die *die)
{
    return !debug_info_is_from_gcc(die) || debug_info_has_types(die);
}
