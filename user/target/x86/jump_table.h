/* The table of a switch in position-independent code: distances from the table's start, of 32 bits each. */
#pragma once

#include "target/x86/code.h"

/* The data that the instruction takes the address of, which may be such a table. */
bool jump_table_named_by(const struct image *image, const struct instruction *at, uint64_t *table);

/* Where an entry leads; false if that is no code, so that the table must have ended. */
bool jump_table_entry(const struct image *image, uint64_t table, size_t index, uint64_t *target);

/* Whether code takes the address of something that starts after the table and no later than the entry.
 * Nothing records a table's length. It costs a pass over the file's code. */
bool jump_table_ends_before(const struct image *image, uint64_t table, size_t index);
