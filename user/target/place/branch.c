#include "target/place/branch.h"

#include "target/elf/symbols.h"

/* The name that the loader binds the slot to, if the instruction goes through one; "" for an IFUNC's. */
static const char *slot_name(const struct image *image, const struct instruction *at)
{
    const ZydisDecodedOperand *operand = &at->operands[0];

    if (operand->type != ZYDIS_OPERAND_TYPE_MEMORY || operand->mem.base != ZYDIS_REGISTER_RIP)
        return NULL;
    for (struct relocation_cursor cursor = {0}; image_next_relocation(image, &cursor);) {
        unsigned type = ELF64_R_TYPE(cursor.relocation.r_info);

        if (cursor.relocation.r_offset == at->next + operand->mem.disp.value &&
            (type == R_X86_64_JUMP_SLOT || type == R_X86_64_GLOB_DAT || type == R_X86_64_IRELATIVE))
            return image_relocation_symbol(image, &cursor);
    }
    return NULL;
}

static const char *stub_name(const struct image *image, uint64_t address)
{
    struct code stub = {image, address, UINT64_C(2) * ZYDIS_MAX_INSTRUCTION_LENGTH};
    struct instruction at;
    bool decoded = code_decode(&stub, address, &at) &&
                   (at.info.mnemonic != ZYDIS_MNEMONIC_ENDBR64 || code_decode(&stub, at.next, &at));

    return decoded && at.info.mnemonic == ZYDIS_MNEMONIC_JMP ? slot_name(image, &at) : NULL;
}

/* The slot may not be filled yet, so the name must have no other meaning in the process. */
static bool bind(struct process *process, const struct module *home, const char *name, uint64_t *address)
{
    struct symbol_matches matches = {0};
    size_t meanings = 0;
    bool own = false;

    ARRAY_FOR_EACH (module, process->modules) {
        symbols_find(module, name, true, &matches);
        ARRAY_FOR_EACH (match, matches.all) {
            if (!(*match)->exported)
                continue;
            meanings++;
            own = module == home && (*match)->kind == SYMBOL_FUNCTION;
            *address = (*match)->address;
        }
    }
    ARRAY_FREE(matches.all);
    return own && meanings == 1;
}

enum branch_reach branch_destination(struct process *process, struct module *module,
                                     const struct instruction *at, uint64_t *destination)
{
    bool direct = instruction_target(at, destination);
    const char *name = direct ? stub_name(module->image, *destination) : slot_name(module->image, at);

    if (!name)
        return direct ? BRANCH_WITHIN : BRANCH_COMPUTED;
    return *name && !symbols_imports(module, name) && bind(process, module, name, destination)
               ? BRANCH_WITHIN
               : BRANCH_IMPORTED;
}
