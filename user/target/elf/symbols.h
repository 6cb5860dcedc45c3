/* Finding symbols by the names that people write: plain, mangled, or demangled from C++ or Rust. */
#pragma once

#include "target/process.h"

struct symbol_matches {
    ARRAY(const struct symbol *) all; /* one for each address */
};

/* Reads .symtab, .dynsym, the debug file's or MiniDebugInfo's .symtab, and Go's function table into
 * module->symbols. */
void symbols_read(struct module *module);

/* False if the module is stripped, and has no debug file to make up for it. */
bool symbols_are_complete(struct module *module);

/* Whole names only: "set" is not "set_x". Finds every overload and version, unless the name has parameters or
 * "@VERSION", and the copies that the compiler made, as "set.isra.0". */
void symbols_find(struct module *module, const char *name, bool functions, struct symbol_matches *matches);
bool symbols_defines(struct module *module, const char *name, bool function);

/* The function that holds the address, or NULL. */
const struct symbol *symbols_function_at(struct module *module, uint64_t address);

/* "function (place)", or the place alone if no function is known there. The caller frees it. */
char *symbols_describe_place(struct module *module, uint64_t address, const char *place);

/* Whether the module takes the symbol from another. */
bool symbols_imports(const struct module *module, const char *name);

/* The most similar name in the modules that `library` names, or NULL. The caller frees it. */
char *symbols_nearest(struct process *process, const char *library, const char *name, bool functions);

static inline bool symbol_is_function(const struct symbol *symbol)
{
    return symbol->kind == SYMBOL_FUNCTION || symbol->kind == SYMBOL_IFUNC;
}

/* What the compiler added to the name of a copy, as ".isra.0"; or "". */
const char *symbol_suffix(const struct symbol *symbol);

struct symbol_text {
    char text[1024];
};

/* The name for people, without suffix or version. `parameters` adds those of a C++ function. */
struct symbol_text symbol_text(const struct symbol *symbol, bool parameters);
