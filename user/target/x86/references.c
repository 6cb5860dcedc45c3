#include "target/x86/references.h"

enum {
    SHORT_JUMP_REACH = 130
};

/* Whether the two bytes could be the end of a call, a jump or a lea that a 32-bit distance follows. */
static bool takes_a_distance(const uint8_t *bytes)
{
    return bytes[1] == 0xe8 || bytes[1] == 0xe9 || (bytes[0] == 0x0f && (bytes[1] & 0xf0) == 0x80) ||
           (bytes[0] == 0x8d && (bytes[1] & 0xc7) == 0x05);
}

static bool has_long_reference(struct span text, uint64_t start, uint64_t first, uint64_t last)
{
    uint32_t distance;

    for (size_t i = 2; i + 4 <= text.size; i++) {
        memcpy(&distance, text.bytes + i, 4);
        if ((uint32_t)(start + i + 4 + distance - first) <= last - first &&
            takes_a_distance(text.bytes + i - 2))
            return true;
    }
    return false;
}

bool references_from_afar(const struct image *image, uint64_t first, uint64_t last)
{
    ARRAY_FOR_EACH (segment, image->segments)
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) &&
            has_long_reference(image_at(image, segment->p_vaddr), segment->p_vaddr, first, last))
            return true;
    return false;
}

bool references_in_code(const struct image *image, uint64_t first, uint64_t last)
{
    for (uint64_t at = first - SHORT_JUMP_REACH; at != last + SHORT_JUMP_REACH; at++) {
        uint64_t pair = span_number(image_at(image, at), 0, 2);
        bool jump = (pair & 0xf0) == 0x70 || (pair & 0xff) == 0xeb || (pair & 0xfc) == 0xe0;

        if (jump && at + 2 + (int8_t)(pair >> 8) - first <= last - first)
            return true;
    }
    return references_from_afar(image, first, last);
}

bool references_anywhere(const struct image *image, uint64_t address)
{
    uint32_t low = address;

    return image_holds(image, (const char *)&low, sizeof(low)) || references_in_code(image, address, address);
}
