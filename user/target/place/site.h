/* A place that a spec's WHERE stands for, and the finding of all of them. */
#pragma once

#include "target/elf/notes.h"
#include "target/place/planning.h"
#include "target/spec.h"
#include "target/x86/code.h"

struct site {
    struct module *module;
    struct symbol symbol; /* a function; its name is NULL for a USDT probe */
    struct code code;
    uint64_t address; /* hit once a call, while the arguments are in place */
    Dwarf_Die die;    /* its `addr` is NULL without debug information */
    bool is_clone;    /* the compiler may have changed its parameters and result */
    bool is_go_assembly;
    bool loops_to_start;
    uint64_t resolver; /* of the IFUNC that it implements, or 0 */
    struct usdt usdt;
};

struct sites {
    ARRAY(struct site) all;
};

/* Returns -ENOENT if the process has no such place, and another error if probes there would miss calls. */
int sites_find(struct planning *planning, const struct spec *spec, struct sites *sites, struct error *error);

/* Fills in the rest of a site that has its module and symbol. */
void site_describe(struct site *site);

/* The function, or the cold part of one, that holds the address: by its symbol, or else by the unwind tables.
 */
bool site_code_around(struct module *module, uint64_t address, struct code *code);
