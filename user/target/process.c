#include "target/process.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

struct mapping {
    uint64_t start, end, offset, inode;
    char *path;
};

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

/* True for a private, executable mapping of a file: "start-end r-xp offset device inode path". */
static bool parse_mapping(char *line, struct mapping *mapping)
{
    static const char deleted[] = " (deleted)";
    char *at;

    mapping->start = strtoull(line, &at, 16);
    mapping->end = strtoull(at + 1, &at, 16);
    if (strlen(at) < 6 || at[3] != 'x' || at[4] != 'p')
        return false;
    mapping->offset = strtoull(at + 5, &at, 16);
    at += strspn(at, " ");
    mapping->inode = strtoull(at + strcspn(at, " "), &at, 10);
    mapping->path = at + strspn(at, " ");

    size_t length = strcspn(mapping->path, "\n");

    if (length > strlen(deleted) &&
        !strncmp(mapping->path + length - strlen(deleted), deleted, strlen(deleted)))
        length -= strlen(deleted);
    mapping->path[length] = '\0';
    return mapping->inode && *mapping->path == '/';
}

/* map_files needs privileges that listing one's own process should not, so the name is the second choice. */
static int open_mapping(const struct process *process, const struct mapping *mapping, char **path)
{
    struct stat status;

    *path = xasprintf("/proc/%d/map_files/%" PRIx64 "-%" PRIx64, process->pid, mapping->start, mapping->end);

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

static bool find_bias(const struct image *image, const struct mapping *mapping, uint64_t *bias)
{
    ARRAY_FOR_EACH (segment, image->segments) {
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) &&
            mapping->offset < segment->p_offset + segment->p_filesz &&
            segment->p_offset < mapping->offset + (mapping->end - mapping->start)) {
            *bias = mapping->start - mapping->offset + segment->p_offset - segment->p_vaddr;
            return true;
        }
    }
    return false;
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

static int add_mapping(struct process *process, const struct mapping *mapping, struct error *error)
{
    struct module module = {0};
    int fd = open_mapping(process, mapping, &module.open_path);
    int status = fd < 0 ? error_errno(error, "cannot open it") : image_open(fd, &module.image, error);
    bool wanted = !status && find_bias(module.image, mapping, &module.bias);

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
    if (!status || status == -ENOEXEC || status == -ENOENT)
        return 0;
    error_prefix(error, "%s has mapped %s: ", process->label, mapping->path);
    return status;
}

int process_open(pid_t pid, struct process *process, struct error *error)
{
    *process = (struct process){.pid = pid, .root = -1};
    read_command(process);

    FILE *maps = fopen(proc_path(pid, "maps").text, "re");
    struct mapping mapping;
    char *line = NULL;
    size_t capacity = 0;
    int status = 0;

    if (!maps && errno == ENOENT)
        return error_set(error, ESRCH, "there is no process with pid %d", pid);
    if (!maps && (errno == EACCES || errno == EPERM))
        return error_set(error, EACCES, "no permission to read %s; run as root", process->label);
    if (!maps)
        return error_errno(error, "cannot read the mappings of %s", process->label);
    process->root = open(proc_path(pid, "root").text, O_PATH | O_CLOEXEC);
    while (!status && getline(&line, &capacity, maps) > 0)
        if (parse_mapping(line, &mapping))
            status = add_mapping(process, &mapping, error);
    free(line);
    fclose(maps);
    if (!status && !process->modules.count)
        return error_set(error, ESRCH,
                         "%s has no program mapped: it is a kernel thread, or its main thread has exited",
                         process->label);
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
