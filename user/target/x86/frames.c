#include "target/x86/frames.h"

#include <dwarf.h>
#include <elfutils/libdw.h>

enum {
    DWARF_RSP = 7
};

struct frames {
    Dwarf_CFI *tables;
};

struct frames *frames_open(const struct image *image)
{
    struct frames frames = {dwarf_getcfi_elf(image->elf)};

    return frames.tables ? xmemdup(&frames, sizeof(frames)) : NULL;
}

void frames_close(struct frames *frames)
{
    if (frames)
        dwarf_cfi_end(frames->tables);
    free(frames);
}

enum frame_kind frames_kind(struct frames *frames, uint64_t address)
{
    enum frame_kind kind = FRAME_UNKNOWN;
    Dwarf_Frame *frame = NULL;
    Dwarf_Op *steps;
    size_t count;

    if (frames && !dwarf_cfi_addrframe(frames->tables, address, &frame) &&
        !dwarf_frame_cfa(frame, &steps, &count) && count)
        kind = count > 1 || steps->atom != DW_OP_bregx || steps->number != DWARF_RSP ? FRAME_BASED
               : steps->number2 == 8                                                 ? FRAME_NONE
                                                                                     : FRAME_FIXED;
    free(frame);
    return kind;
}
