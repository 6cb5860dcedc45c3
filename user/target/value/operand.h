/* Building and evaluating the operands of fetch.h, and reading them from assembler syntax. */
#pragma once

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "fetch.h"

struct fetch_operand operand_constant(int64_t value);
struct fetch_operand operand_register(enum fetch_register number);

/* Makes it read `size` bytes at its value plus `offset`. False if a fetch cannot say that. */
bool operand_load(struct fetch_operand *operand, int64_t offset, unsigned size);

/* Keeps `bits` bits, from bit `shift` of those that it has now. */
void operand_narrow(struct fetch_operand *operand, unsigned shift, unsigned bits, bool is_signed);

/* The last step of a fetch: cuts the bits out of a word, and extends them. */
int64_t operand_extract(const struct fetch_operand *operand, uint64_t word);

bool operand_uses_registers(const struct fetch_operand *operand);
bool fetch_uses_registers(const struct fetch *fetch);

/* "rdi", "edi", "ah" and so on, without the percent sign. */
bool operand_parse_register(const char *name, size_t length, struct fetch_operand *operand);

/* Gives the address, as the process has it, of a symbol that an operand names. */
struct operand_symbols {
    int (*find)(struct operand_symbols *self, const char *name, uint64_t *address, struct error *error);
};

/* "$5", "%eax", "-8(%rbp,%rax,4)", "4+table(%rip)". A negative size means a signed value. */
int operand_parse(const char *text, int size, struct operand_symbols *symbols, struct fetch_operand *operand,
                  struct error *error);
