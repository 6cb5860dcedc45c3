/* Debug information that is kept apart from a module. It is sought by build id and by debug link, in the
 * process's root and then in ours, is used only if it matches, and is never fetched from the network. */
#pragma once

#include "target/module.h"

/* The module's separate debug file, or NULL. */
const struct image *debug_file(struct module *module);

/* The symbols that a stripped module keeps in its .gnu_debugdata, or NULL. */
const struct image *debug_file_mini_symbols(struct module *module);

/* The module's DWARF, from itself or from that file; or NULL. */
Dwarf *debug_file_dwarf(struct module *module);
