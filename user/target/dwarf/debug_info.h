/* Searches of a module's DWARF. Each fails quietly if the module has none. */
#pragma once

#include "base/map.h"
#include "target/dwarf/types.h"
#include "target/module.h"

/* The function whose code starts at the address. */
bool debug_info_function(struct module *module, uint64_t address, Dwarf_Die *function);

/* Every function and global that has an address: `by_address` has the position of its entry in `all`. */
struct debug_index {
    ARRAY(Dwarf_Die) all;
    struct map by_address;
};

void debug_info_index(struct module *module, struct debug_index *index);

/* The variable that lies at the address. */
bool debug_info_variable(struct module *module, uint64_t address, const char *name, Dwarf_Die *variable);

/* The definition of a struct or typedef, or the value of an enumerator. Sources may use one name for several
 * things: these return -ENOENT for none, and -EEXIST if those found differ. */
int debug_info_record(struct module *module, const char *name, struct type *type);
int debug_info_enumerator(struct module *module, const char *name, int64_t *value);

/* The name of a function that has an inlined copy of `function` or, if that is NULL, of any called `name`. */
const char *debug_info_inlined_into(struct module *module, Dwarf_Die *function, const char *name);

/* Whether two entries come from one definition in the source. */
bool debug_info_same_source(Dwarf_Die *a, Dwarf_Die *b);

/* Follows DW_AT_abstract_origin to its end. */
Dwarf_Die debug_info_origin(Dwarf_Die *die);

/* False if the entry's unit was built with line tables only. */
bool debug_info_has_types(Dwarf_Die *die);

/* False if the unit may leave inlined calls out, as those of gcc -g1 do. */
bool debug_info_shows_inlining(Dwarf_Die *die);

bool debug_info_is_from_gcc(Dwarf_Die *die);
