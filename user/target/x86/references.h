/* Whether anything in a file could refer to an address. Trying every byte needs no decoding, takes one pass,
 * and errs only towards yes. */
#pragma once

#include "target/elf/image.h"

/* A jump, call or lea that leads to an address from `first` to `last`. */
bool references_in_code(const struct image *image, uint64_t first, uint64_t last);

/* That, or the address itself: in a pointer, a relocation, an instruction or the dynamic symbols. */
bool references_anywhere(const struct image *image, uint64_t address);
