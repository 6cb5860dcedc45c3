/* An executable or library as a process has it mapped. What is costly to read is read on first use, by
 * symbols.h, golang.h and debug_file.h, and kept here. */
#pragma once

#include "target/elf/image.h"

#include <elfutils/libdw.h>

enum symbol_kind {
    SYMBOL_FUNCTION,
    SYMBOL_IFUNC, /* the address is that of its resolver */
    SYMBOL_OBJECT,
    SYMBOL_THREAD_LOCAL,
};

struct symbol {
    const char *name;    /* as the file spells it */
    const char *version; /* or NULL */
    uint64_t address, size;
    enum symbol_kind kind;
    bool local, exported;
    bool from_go; /* from the Go function table, at `go_index` */
    uint32_t go_index;
};

struct module {
    char *path;       /* as the process knows it */
    const char *name; /* the last part of that */
    char *open_path;  /* opens the very file */
    int root;         /* the process's root directory, borrowed; or AT_FDCWD */
    uint64_t bias;    /* an address in the process, less the same address in the file */
    bool is_executable;
    struct image *image;

    bool symbols_read, debug_sought, dwarf_sought, go_sought;
    ARRAY(struct symbol) symbols;
    struct image *debug, *shared_debug;
    Dwarf *dwarf, *shared_dwarf;
    char *debug_remark; /* why debug information that exists is not used */
    struct go_table *go;
};
