/* One x86-64 ELF file. Addresses are those that it was linked at. Spans last until image_close. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "target/elf/span.h"

#include <gelf.h>
#include <stdbool.h>

struct image {
    int fd;
    Elf *elf;
    struct span file;
    ARRAY(GElf_Phdr) segments;
    struct image *mini_symbols, *plain_dwarf; /* what compressed.h has unpacked of it, or NULL */
};

/* Opens a regular file for reading, and never a device or a pipe. With a `root` of AT_FDCWD the path is an
 * ordinary one; otherwise neither it nor its links can leave that directory. Returns -1 and sets errno. */
int image_open_file(int root, const char *path);

/* Takes the descriptor, also when it fails. */
int image_open(int fd, struct image **opened, struct error *error);
void image_close(struct image *image);

/* The loaded segment that has the address in the file, or NULL. */
const GElf_Phdr *image_segment(const struct image *image, uint64_t address);
bool image_is_code(const struct image *image, uint64_t address);

/* From the address to the end of its segment. */
struct span image_at(const struct image *image, uint64_t address);

/* 0 if the file has no such address. */
uint64_t image_file_offset(const struct image *image, uint64_t address);

/* Empty if there is none. `address` may be NULL. */
struct span image_section(const struct image *image, const char *name, uint64_t *address);

/* Whether the bytes are somewhere in what is loaded. */
bool image_holds(const struct image *image, const char *bytes, size_t size);

/* Steps through the relocations that the loader applies. Start with a zeroed cursor. */
struct relocation_cursor {
    Elf_Scn *section;
    struct span rest;
    size_t symbol_section;
    Elf64_Rela relocation;
};

bool image_next_relocation(const struct image *image, struct relocation_cursor *cursor);

/* The name of the symbol that the cursor's relocation refers to, or "". */
const char *image_relocation_symbol(const struct image *image, const struct relocation_cursor *cursor);

/* The piece of code around the address, by the unwinder's index, which stripping leaves in place. */
bool image_unwind_range(const struct image *image, uint64_t address, uint64_t *start, uint64_t *size);
