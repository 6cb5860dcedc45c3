#include "target/process.h"

#include "target/mappings.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

struct proc_path {
    char text[64];
};

static struct proc_path proc_path(pid_t pid, const char *name)
{
    struct proc_path path;

    snprintf(path.text, sizeof(path.text), "/proc/%d/%s", pid, name);
    return path;
}

static void read_command(struct process *process)
{
    FILE *file = fopen(proc_path(process->pid, "comm").text, "re");

    if (file) {
        if (fgets(process->command, sizeof(process->command), file))
            process->command[strcspn(process->command, "\n")] = '\0';
        fclose(file);
    }
    process->label = xasprintf("pid %d (%s)", process->pid, process->command);
}

/* map_files needs privileges that listing one's own process should not, so the name is the second choice. */
static int open_mapping(const struct process *process, const struct mapping *mapping, char **path)
{
    struct stat status;

    *path = xstrdup(mapping_link(process->pid, mapping).text);

    int fd = image_open_file(AT_FDCWD, *path);

    if (fd >= 0 || (errno != EPERM && errno != EACCES))
        return fd;
    free(*path);
    *path = xasprintf("/proc/%d/root%s", process->pid, mapping->path);
    fd = image_open_file(AT_FDCWD, *path);
    if (fd >= 0 && !fstat(fd, &status) && status.st_ino == mapping->inode)
        return fd;
    if (fd >= 0)
        close(fd);
    errno = EPERM;
    return -1;
}

/* The bias if `mapping` holds one of the file's segments, and `text` lies where its code then belongs. */
static bool find_bias(const struct image *image, const struct mapping *mapping, const struct mapping *text,
                      uint64_t *bias)
{
    ARRAY_FOR_EACH (segment, image->segments) {
        if (segment->p_type != PT_LOAD || (bool)(segment->p_flags & PF_X) != (mapping == text) ||
            mapping->offset >= segment->p_offset + segment->p_filesz ||
            segment->p_offset >= mapping->offset + (mapping->end - mapping->start))
            continue;
        *bias = mapping_base(mapping) + segment->p_offset - segment->p_vaddr;
        ARRAY_FOR_EACH (code, image->segments)
            if (code->p_type == PT_LOAD && (code->p_flags & PF_X) && *bias + code->p_vaddr < text->end &&
                text->start < *bias + code->p_vaddr + code->p_memsz)
                return true;
    }
    return false;
}

/* The code that goes with a mapping of a file: the mapping itself, or other memory that has taken the place
 * of all the file's text, as for huge pages. Leaving such a file out would miss its marks in silence. */
static const struct mapping *find_text(const struct mappings *mappings, const struct mapping *mapping)
{
    const struct mapping *sides[] = {mappings_after(mappings, mapping), mappings_before(mappings, mapping)};

    if (mapping->executable)
        return mapping;
    for (size_t i = 0; i < COUNT_OF(sides) && !mapping->shared; i++)
        if (sides[i] && sides[i]->executable && !mapping_same_file(sides[i], mapping))
            return sides[i];
    return NULL;
}

static void module_close(struct module *module)
{
    dwarf_end(module->dwarf);
    dwarf_end(module->shared_dwarf);
    image_close(module->image);
    image_close(module->debug);
    image_close(module->shared_debug);
    ARRAY_FREE(module->symbols);
    free(module->go);
    free(module->debug_remark);
    free(module->path);
    free(module->open_path);
}

static bool is_same_file(int fd, const char *path)
{
    struct stat a, b;

    return !fstat(fd, &a) && !stat(path, &b) && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static void add_module(struct process *process, struct module module, const char *path)
{
    module.path = xstrdup(path);
    module.name = basename(module.path);
    module.root = process->root;
    ARRAY_PUSH(process->modules, module);
    if (module.is_executable) {
        ARRAY_LAST(process->modules) = process->modules.items[0];
        process->modules.items[0] = module;
    }
}

static int add_mapping(struct process *process, const struct mapping *mapping, const struct mapping *text,
                       struct error *error)
{
    struct module module = {0};
    int fd = open_mapping(process, mapping, &module.open_path);
    int status = fd < 0 ? error_errno(error, "cannot open it") : image_open(fd, &module.image, error);
    bool wanted = !status && find_bias(module.image, mapping, text, &module.bias);

    /* A uprobe belongs to the file, so a file that is mapped twice is one module. */
    ARRAY_FOR_EACH (other, process->modules)
        wanted = wanted && !is_same_file(fd, other->open_path);
    if (wanted) {
        module.is_executable = is_same_file(fd, proc_path(process->pid, "exe").text);
        add_module(process, module, mapping->path);
        return 0;
    }
    module_close(&module);
    /* Generated code is not ELF, and a library may have been unloaded since the list was read. */
    if (!status || status == -ENOEXEC || status == -ENOENT || mapping != text || mapping->shared)
        return 0;
    error_prefix(error, "%s has mapped %s: ", process->label, mapping->path);
    return status;
}

int process_open(pid_t pid, struct process *process, struct error *error)
{
    *process = (struct process){.pid = pid, .root = -1};
    read_command(process);

    struct mappings mappings;
    int status = mappings_read(pid, &mappings);

    if (status == -ENOENT)
        return error_set(error, ESRCH, "there is no process with pid %d", pid);
    if (status == -EACCES || status == -EPERM)
        return error_set(error, EACCES, "no permission to read %s; run as root", process->label);
    if (status)
        return error_set(error, -status, "cannot read the mappings of %s: %s", process->label,
                         strerror(-status));
    process->root = open(proc_path(pid, "root").text, O_PATH | O_CLOEXEC);
    /* A file's own text comes first, so that only a file with none left is found by its neighbour. */
    for (int own_text = 1; own_text >= 0; own_text--) {
        ARRAY_FOR_EACH (mapping, mappings.all) {
            const struct mapping *text = mapping_is_of_file(mapping) ? find_text(&mappings, mapping) : NULL;

            if (!status && text && (text == mapping) == own_text)
                status = add_mapping(process, mapping, text, error);
        }
    }
    mappings_free(&mappings);
    if (!status && !process->modules.count)
        return error_set(error, ESRCH,
                         "%s has no program mapped: it is a kernel thread, or its main thread has exited",
                         process->label);
    return status;
}

int process_open_library(int fd, const char *path, int root, struct process *process, struct error *error)
{
    struct module module = {0};
    int status = image_open(fd, &module.image, error);

    *process = (struct process){.label = xstrdup(path), .root = fcntl(root, F_DUPFD_CLOEXEC, 0)};
    if (!status)
        add_module(process, module, path);
    return status;
}

int process_open_file(const char *path, struct process *process, struct error *error)
{
    struct module module = {.is_executable = true};
    int fd = image_open_file(AT_FDCWD, path);
    int status = fd < 0 ? error_errno(error, "cannot open it") : image_open(fd, &module.image, error);

    *process = (struct process){.label = xstrdup(path), .root = AT_FDCWD};
    if (status) {
        error_prefix(error, "%s: ", path);
        return status;
    }

    char *real_path = realpath(path, NULL);

    add_module(process, module, real_path ? real_path : path);
    free(real_path);
    return 0;
}

void process_close(struct process *process)
{
    ARRAY_FOR_EACH (module, process->modules)
        module_close(module);
    ARRAY_FREE(process->modules);
    if (process->root >= 0)
        close(process->root);
    free(process->label);
    *process = (struct process){.root = -1};
}

const char *process_module_title(const struct process *process, const struct module *module)
{
    bool by_link = module->is_executable && strncmp(module->name, process->command, strlen(process->command));

    return by_link ? process->command : module->name;
}

bool module_is_named(const struct module *module, const char *library)
{
    if (!library || !strcmp(module->path, library))
        return true;

    size_t length = strlen(library);

    if (strncmp(module->name, library, length))
        return false;

    const char *rest = module->name + length;

    return !*rest || *rest == '.' || (*rest == '-' && rest[1] >= '0' && rest[1] <= '9');
}

int process_read(pid_t pid, uint64_t address, size_t size, uint64_t *value, struct error *error)
{
    int fd = open(proc_path(pid, "mem").text, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return error_errno(error, "cannot read the memory of pid %d", pid);
    *value = 0;

    ssize_t got = pread(fd, value, size, (off_t)address);

    close(fd);
    if (got != (ssize_t)size)
        return error_set(error, EFAULT, "pid %d has no memory at 0x%" PRIx64, pid, address);
    return 0;
}
