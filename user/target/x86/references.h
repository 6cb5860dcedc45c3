/* Whether anything in a file could refer to an address. Trying every byte needs no decoding, takes one pass,
 * and errs only towards yes. */
#pragma once

#include "target/elf/image.h"

/* A jump, call or lea that leads to an address from `first` to `last`. */
bool references_in_code(const struct image *image, uint64_t first, uint64_t last);

/* Only those with a 32-bit distance, which chance seldom imitates. */
bool references_from_afar(const struct image *image, uint64_t first, uint64_t last);

/* Any of the first kind, or the address itself: in a pointer, a relocation, an instruction or the dynamic
 * symbols. */
bool references_anywhere(const struct image *image, uint64_t address);
