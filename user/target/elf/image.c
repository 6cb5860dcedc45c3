#include "target/elf/image.h"

#include <dwarf.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int image_open_file(int root, const char *path)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};
    int handle = root == AT_FDCWD ? open(path, O_PATH | O_CLOEXEC)
                                  : (int)syscall(SYS_openat2, root, path, &how, sizeof(how));
    struct stat status;
    char again[40];

    if (handle < 0)
        return -1;
    snprintf(again, sizeof(again), "/proc/self/fd/%d", handle);

    bool regular = !fstat(handle, &status) && S_ISREG(status.st_mode);
    int fd = regular ? open(again, O_RDONLY | O_CLOEXEC) : -1;
    int cause = regular ? errno : ENOEXEC;

    close(handle);
    errno = cause;
    return fd;
}

int image_open(int fd, struct image **opened, struct error *error)
{
    struct image *image = NEW(struct image);
    GElf_Ehdr header;
    GElf_Phdr segment;

    elf_version(EV_CURRENT);
    image->fd = fd;
    /* Mapped writable, because the kernel would plant our own breakpoints in a read-only mapping. */
    image->elf = elf_begin(fd, ELF_C_READ_MMAP_PRIVATE, NULL);
    if (!image->elf || !gelf_getehdr(image->elf, &header)) {
        image_close(image);
        return error_set(error, ENOEXEC, "it is not an ELF file");
    }
    if (header.e_machine != EM_X86_64 || header.e_ident[EI_CLASS] != ELFCLASS64 ||
        header.e_ident[EI_DATA] != ELFDATA2LSB) {
        image_close(image);
        return error_set(error, ENOTSUP, "it is not x86-64 code, the only kind that hlctrace can probe");
    }
    image->file.bytes = (const uint8_t *)elf_rawfile(image->elf, &image->file.size);
    for (int i = 0; i < header.e_phnum && gelf_getphdr(image->elf, i, &segment); i++)
        ARRAY_PUSH(image->segments, segment);
    *opened = image;
    return 0;
}

void image_close(struct image *image)
{
    if (!image)
        return;
    image_close(image->mini_symbols);
    image_close(image->plain_dwarf);
    elf_end(image->elf);
    close(image->fd);
    ARRAY_FREE(image->segments);
    free(image);
}

const GElf_Phdr *image_segment(const struct image *image, uint64_t address)
{
    ARRAY_FOR_EACH (segment, image->segments)
        if (segment->p_type == PT_LOAD && address - segment->p_vaddr < segment->p_filesz)
            return segment;
    return NULL;
}

bool image_is_code(const struct image *image, uint64_t address)
{
    const GElf_Phdr *segment = image_segment(image, address);

    return segment && (segment->p_flags & PF_X) && image_at(image, address).size;
}

struct span image_at(const struct image *image, uint64_t address)
{
    const GElf_Phdr *segment = image_segment(image, address);

    if (!segment)
        return (struct span){0};
    return span_from(span_slice(image->file, segment->p_offset, segment->p_filesz),
                     address - segment->p_vaddr);
}

uint64_t image_file_offset(const struct image *image, uint64_t address)
{
    struct span span = image_at(image, address);

    return span.size ? (uint64_t)(span.bytes - image->file.bytes) : 0;
}

struct span image_section(const struct image *image, const char *name, uint64_t *address)
{
    size_t names;
    GElf_Shdr header;

    if (elf_getshdrstrndx(image->elf, &names))
        return (struct span){0};
    for (Elf_Scn *section = NULL; (section = elf_nextscn(image->elf, section));) {
        const char *found =
            gelf_getshdr(section, &header) ? elf_strptr(image->elf, names, header.sh_name) : NULL;

        if (!found || strcmp(found, name) || header.sh_type == SHT_NOBITS)
            continue;
        if (address)
            *address = header.sh_addr;
        return span_slice(image->file, header.sh_offset, header.sh_size);
    }
    return (struct span){0};
}

bool image_holds(const struct image *image, const char *bytes, size_t size)
{
    ARRAY_FOR_EACH (segment, image->segments) {
        struct span loaded = image_at(image, segment->p_vaddr);

        if (segment->p_type == PT_LOAD && loaded.size && memmem(loaded.bytes, loaded.size, bytes, size))
            return true;
    }
    return false;
}

bool image_next_relocation(const struct image *image, struct relocation_cursor *cursor)
{
    GElf_Shdr header;

    while (cursor->rest.size < sizeof(cursor->relocation)) {
        cursor->section = elf_nextscn(image->elf, cursor->section);
        if (!cursor->section)
            return false;
        if (gelf_getshdr(cursor->section, &header) && header.sh_type == SHT_RELA &&
            (header.sh_flags & SHF_ALLOC)) {
            cursor->rest = span_slice(image->file, header.sh_offset, header.sh_size);
            cursor->symbol_section = header.sh_link;
        }
    }
    memcpy(&cursor->relocation, cursor->rest.bytes, sizeof(cursor->relocation));
    cursor->rest = span_from(cursor->rest, sizeof(cursor->relocation));
    return true;
}

const char *image_relocation_symbol(const struct image *image, const struct relocation_cursor *cursor)
{
    Elf_Scn *section = elf_getscn(image->elf, cursor->symbol_section);
    const char *name = NULL;
    GElf_Shdr header;
    GElf_Sym symbol;

    if (gelf_getshdr(section, &header) &&
        gelf_getsym(elf_getdata(section, NULL), (int)ELF64_R_SYM(cursor->relocation.r_info), &symbol))
        name = elf_strptr(image->elf, header.sh_link, symbol.st_name);
    return name ? name : "";
}

/* Every linker writes .eh_frame_hdr as a sorted table of 32-bit distances to the code and to its FDE, and
 * every compiler starts an FDE's body with the same distance to the code, and then its size. */
bool image_unwind_range(const struct image *image, uint64_t address, uint64_t *start, uint64_t *size)
{
    uint64_t base = 0;

    ARRAY_FOR_EACH (segment, image->segments)
        if (segment->p_type == PT_GNU_EH_FRAME)
            base = segment->p_vaddr;

    struct span index = image_at(image, base);
    struct span table = span_slice(index, 12, 8 * span_number(index, 8, 4));
    size_t low = 0, high = table.size / 8;

    if (!base || !high || index.bytes[0] != 1 || index.bytes[2] != DW_EH_PE_udata4 ||
        index.bytes[3] != (DW_EH_PE_datarel | DW_EH_PE_sdata4))
        return false;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;

        *(base + (int32_t)span_number(table, 8 * middle, 4) <= address ? &low : &high) = middle;
    }

    uint64_t body = base + (int32_t)span_number(table, 8 * low + 4, 4) + 8;

    *start = base + (int32_t)span_number(table, 8 * low, 4);
    *size = span_number(image_at(image, body), 4, 4);
    return body + (int32_t)span_number(image_at(image, body), 0, 4) == *start && address - *start < *size;
}
