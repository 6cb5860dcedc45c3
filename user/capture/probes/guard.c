#include "capture/probes/guard.h"

#include "capture/loader.h"
#include "target/process.h"

#include <elf.h>

/* Zeroed globals lie just past a file. */
const struct mapping *guard_find_header(const struct mappings *mappings, uint64_t address)
{
    const struct mapping *found = mappings_at(mappings, address);

    if (found && !mapping_is_of_file(found))
        found = mappings_before(mappings, found);
    if (!found || !mapping_is_of_file(found))
        return NULL;

    const struct mapping *header = NULL;

    ARRAY_FOR_EACH (mapping, mappings->all)
        if (mapping <= found && mapping_same_file(mapping, found) && !mapping->offset)
            header = mapping;
    return header;
}

/* Where the section headers are is what differs most between files. A file without any has its magic. */
static bool choose_word(pid_t thread, const struct mapping *header, struct guard *guard)
{
    uint64_t address = header->start + offsetof(Elf64_Ehdr, e_shoff), magic, word;
    struct error ignored;

    if (process_read(thread, header->start, sizeof(magic), &magic, &ignored) ||
        memcmp(&magic, ELFMAG, SELFMAG) || process_read(thread, address, sizeof(word), &word, &ignored))
        return false;
    *guard = word ? (struct guard){address, word, 0} : (struct guard){header->start, magic, 0};
    return true;
}

static int guard_operand(struct probe *probe, unsigned value, const struct fetch_operand *operand,
                         pid_t thread, const struct mappings *mappings, struct error *error)
{
    const struct mapping *header = guard_find_header(mappings, operand->constant);
    struct guard wanted;

    if (!header || header == guard_find_header(mappings, loader_auxiliary(thread, AT_PHDR)) ||
        !choose_word(thread, header, &wanted))
        return 0;
    for (struct guard *guard = probe->guards; guard < probe->guards + GUARDS_MAX; guard++) {
        if (!guard->values)
            *guard = wanted;
        if (guard->address == wanted.address) {
            guard->values |= 1U << value;
            return 0;
        }
    }
    return error_set(error, E2BIG,
                     "one place reads the globals of more than %d libraries, which is the limit", GUARDS_MAX);
}

int guard_value(struct probe *probe, unsigned value, pid_t thread, const struct mappings *mappings,
                struct error *error)
{
    const struct fetch *fetch = &probe->fetches[value];
    int status = guard_operand(probe, value, &fetch->left, thread, mappings, error);

    return status ? status : guard_operand(probe, value, &fetch->right, thread, mappings, error);
}
