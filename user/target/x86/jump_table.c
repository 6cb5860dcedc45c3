#include "target/x86/jump_table.h"

enum {
    ENTRY_BYTES = 4,
    LEA_BYTES = 7, /* REX.W, 8d, ModRM and a distance from rip */
};

bool jump_table_named_by(const struct image *image, const struct instruction *at, uint64_t *table)
{
    if (at->info.mnemonic != ZYDIS_MNEMONIC_LEA || at->operands[1].mem.base != ZYDIS_REGISTER_RIP)
        return false;
    *table = at->next + at->operands[1].mem.disp.value;
    return image_at(image, *table).size >= ENTRY_BYTES;
}

bool jump_table_entry(const struct image *image, uint64_t table, size_t index, uint64_t *target)
{
    struct span entry = image_at(image, table + index * ENTRY_BYTES);

    *target = table + (int32_t)span_number(entry, 0, ENTRY_BYTES);
    return entry.size >= ENTRY_BYTES && image_is_code(image, *target);
}

bool jump_table_ends_before(const struct image *image, uint64_t table, size_t index)
{
    ARRAY_FOR_EACH (segment, image->segments) {
        struct span text = image_at(image, segment->p_vaddr);

        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
            continue;
        for (size_t i = 0; i + LEA_BYTES <= text.size; i++) {
            const uint8_t *bytes = text.bytes + i;

            if (bytes[1] != 0x8d || (bytes[0] & 0xf8) != 0x48 || (bytes[2] & 0xc7) != 0x05)
                continue;

            uint64_t address = segment->p_vaddr + i + LEA_BYTES + (int32_t)span_number(text, i + 3, 4);

            if (address - table - 1 < index * ENTRY_BYTES)
                return true;
        }
    }
    return false;
}
