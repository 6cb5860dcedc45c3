/* Reading x86-64 machine code, by Zydis. */
#pragma once

#include "target/elf/image.h"

#include <Zydis/Zydis.h>

#include "fetch.h"

struct instruction {
    uint64_t address, next;
    ZydisDecodedInstruction info;
    ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];
};

/* A run of instructions. A size of 0 means that the end is not known. */
struct code {
    const struct image *image;
    uint64_t start, size;
};

/* False outside the code, and for bytes that are no instruction. */
bool code_decode(const struct code *code, uint64_t address, struct instruction *instruction);

bool instruction_is_jump(const struct instruction *instruction);

/* Whether anything but the next instruction may run after it. */
bool instruction_branches(const struct instruction *instruction);

/* Where a direct jump or call goes. */
bool instruction_target(const struct instruction *instruction, uint64_t *target);

/* When a jump is taken, as a tail_step's `jumps_if`; 0 if the flags do not decide that. */
uint32_t instruction_jumps_if(const struct instruction *instruction);

/* The whole general register that a name is part of, or FETCH_NO_REGISTER. */
enum fetch_register code_register(ZydisRegister name);

/* Whether one of its own jumps lands on the address. */
bool code_jumps_to(const struct code *code, uint64_t address);

bool code_moves_stack_pointer(const struct code *code);

/* Whether it may keep something below the stack pointer. */
bool code_may_use_red_zone(const struct code *code);

/* The first instruction that a Go function runs only once a call: when the stack has to grow, or the
 * scheduler wants the thread, the check before it runs again. */
uint64_t code_after_go_stack_check(const struct code *code);

/* Evidence for programs without types: the bytes that the code first reads of a register, and the most that
 * it leaves in rax before a return. 0 if there is no telling. */
unsigned code_argument_size(const struct code *code, enum fetch_register number);
unsigned code_result_size(const struct code *code);
