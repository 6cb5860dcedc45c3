/* Parts of an ELF file that are compressed in ways that libelf does not undo. Each result is a file of its
 * own, in memory, which the caller closes. */
#pragma once

#include "target/elf/image.h"

/* MiniDebugInfo: the function symbols that Fedora and RHEL leave in a stripped file, in .gnu_debugdata.
 * Returns -ENOENT if there is none. */
int compressed_open_symbols(const struct image *image, struct image **symbols, struct error *error);

/* The debug sections, with those that zstd compressed made plain. Returns -ENOENT if there is none such. */
int compressed_open_dwarf(const struct image *image, struct image **dwarf, struct error *error);
