/* A place that a spec's WHERE stands for, and the finding of all of them. */
#pragma once

#include "target/elf/notes.h"
#include "target/process.h"
#include "target/spec.h"
#include "target/x86/code.h"

/* What one plan's steps share. */
struct planning {
    struct process process;
    ARRAY(char *) warnings;
};

/* Adds a warning, unless the same one is there. */
__attribute__((format(printf, 2, 3))) void planning_warn(struct planning *planning, const char *format, ...);

struct site {
    struct module *module;
    struct symbol symbol; /* a function; its name is NULL for a USDT probe */
    struct code code;
    uint64_t address; /* hit once a call, while the arguments are in place */
    Dwarf_Die die;    /* its `addr` is NULL without debug information */
    bool is_clone;    /* the compiler may have changed its parameters and result */
    bool is_go_assembly;
    bool loops_to_start;
    struct usdt usdt;
};

struct sites {
    ARRAY(struct site) all;
};

/* Returns -ENOENT if the process has no such place, and another error if probes there would miss calls. */
int sites_find(struct planning *planning, const struct spec *spec, struct sites *sites, struct error *error);
