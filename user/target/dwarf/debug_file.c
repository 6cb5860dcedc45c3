#include "target/dwarf/debug_file.h"

#include "target/elf/compressed.h"

#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <stdio.h>
#include <zlib.h>

enum {
    BUILD_ID_MAX = 64
};

/* What a file must have to be the one sought: the build id if there is one, or else the checksum. */
struct identity {
    struct span build_id;
    GElf_Word checksum;
};

static struct span build_id_of(const struct image *image)
{
    const void *bytes = NULL;
    ssize_t size = dwelf_elf_gnu_build_id(image->elf, &bytes);

    return size > 0 ? (struct span){bytes, size} : (struct span){0};
}

static bool has_identity(const struct image *image, const struct identity *identity)
{
    struct span id = build_id_of(image);

    if (!identity->build_id.size)
        return crc32_z(0, image->file.bytes, image->file.size) == identity->checksum;
    return id.size == identity->build_id.size && !memcmp(id.bytes, identity->build_id.bytes, id.size);
}

static bool has_dwarf(const struct image *image)
{
    return image_section(image, ".debug_info", NULL).size || image_section(image, ".zdebug_info", NULL).size;
}

static void remark(struct module *module, char *text)
{
    free(module->debug_remark);
    module->debug_remark = text;
}

/* Takes the path. */
static struct image *try_path(struct module *module, char *path, const struct identity *identity)
{
    const int roots[] = {module->root, AT_FDCWD};
    struct image *found = NULL;
    struct error ignored;

    for (size_t i = 0; !found && i < COUNT_OF(roots); i++) {
        int fd = image_open_file(roots[i], path);

        if (fd < 0 || image_open(fd, &found, &ignored) || has_identity(found, identity))
            continue;
        remark(module, xasprintf("%s is from another build", path));
        image_close(found);
        found = NULL;
    }
    free(path);
    return found;
}

static struct image *try_build_id(struct module *module, const struct identity *identity)
{
    char hex[2 * BUILD_ID_MAX + 1];

    if (identity->build_id.size < 2 || identity->build_id.size > BUILD_ID_MAX)
        return NULL;
    for (size_t i = 0; i < identity->build_id.size; i++)
        snprintf(hex + 2 * i, 3, "%02x", identity->build_id.bytes[i]);
    return try_path(module, xasprintf("/usr/lib/debug/.build-id/%.2s/%s.debug", hex, hex + 2), identity);
}

/* In the folders where gdb looks. */
static struct image *try_link(struct module *module, const char *link, const struct identity *identity)
{
    static const char *const around[][2] = {{"", ".debug/"}, {"/usr/lib/debug", ""}, {"", ""}};
    int folder = (int)(module->name - module->path);
    struct image *found = NULL;

    if (*link == '/')
        return try_path(module, xstrdup(link), identity);
    for (size_t i = 0; !found && i < COUNT_OF(around); i++)
        found =
            try_path(module, xasprintf("%s%.*s%s%s", around[i][0], folder, module->path, around[i][1], link),
                     identity);
    return found;
}

const struct image *debug_file(struct module *module)
{
    if (module->debug_sought)
        return module->debug;
    module->debug_sought = true;

    struct identity identity = {.build_id = build_id_of(module->image)};
    const char *link = dwelf_elf_gnu_debuglink(module->image->elf, &identity.checksum);

    module->debug = try_build_id(module, &identity);
    if (!module->debug && link)
        module->debug = try_link(module, link, &identity);
    return module->debug;
}

const struct image *debug_file_mini_symbols(struct module *module)
{
    struct image *image = module->image;
    struct error why;
    int status = image->mini_symbols ? 0 : compressed_open_symbols(image, &image->mini_symbols, &why);

    if (status && status != -ENOENT)
        remark(module, xstrdup(why.text));
    return image->mini_symbols;
}

static Dwarf *open_dwarf(struct module *module, struct image *image)
{
    struct error why;
    int status = compressed_open_dwarf(image, &image->plain_dwarf, &why);

    if (status && status != -ENOENT) {
        remark(module, xstrdup(why.text));
        return NULL;
    }

    Dwarf *dwarf = dwarf_begin_elf(status ? image->elf : image->plain_dwarf->elf, DWARF_C_READ, NULL);

    if (!dwarf)
        remark(module,
               xasprintf("its DWARF is damaged, or compressed in an unknown way: %s", dwarf_errmsg(-1)));
    return dwarf;
}

/* dwz moves what files have in common to one more. Left to itself, libdw would open that by name, in our
 * root, and unchecked. */
static bool attach_shared_dwarf(struct module *module)
{
    const char *link = NULL;
    const void *id = NULL;
    ssize_t size = dwelf_dwarf_gnu_debugaltlink(module->dwarf, &link, &id);

    if (size <= 0)
        return size == 0;

    struct identity identity = {.build_id = {id, size}};

    module->shared_debug = try_build_id(module, &identity);
    if (!module->shared_debug)
        module->shared_debug = try_link(module, link, &identity);
    if (module->shared_debug)
        module->shared_dwarf = open_dwarf(module, module->shared_debug);
    if (module->shared_dwarf)
        dwarf_setalt(module->dwarf, module->shared_dwarf);
    else if (!module->shared_debug)
        remark(module, xasprintf("the part in %s is missing", link));
    return module->shared_dwarf;
}

Dwarf *debug_file_dwarf(struct module *module)
{
    if (module->dwarf_sought)
        return module->dwarf;
    module->dwarf_sought = true;

    if (has_dwarf(module->image))
        module->dwarf = open_dwarf(module, module->image);
    else if (debug_file(module) && has_dwarf(module->debug))
        module->dwarf = open_dwarf(module, module->debug);
    if (module->dwarf && !attach_shared_dwarf(module)) {
        dwarf_end(module->dwarf);
        module->dwarf = NULL;
    }
    return module->dwarf;
}
