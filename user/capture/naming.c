#include "capture/naming.h"

#include "base/hash.h"
#include "base/number.h"

#include <ctype.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Copies what follows the key in /proc/PID/status. False if the process is gone. */
static bool status_field(pid_t pid, const char *key, char *value, size_t size)
{
    char path[32], line[256];
    bool found = false;

    snprintf(path, sizeof(path), "/proc/%d/status", pid);

    FILE *file = fopen(path, "re");

    if (!file)
        return false;
    while (!found && fgets(line, sizeof(line), file))
        found = !strncmp(line, key, strlen(key));
    fclose(file);
    if (found)
        snprintf(value, size, "%.*s", (int)strcspn(line + strlen(key), "\n"), line + strlen(key));
    return found;
}

struct command_name naming_command(pid_t pid)
{
    struct command_name name = {"process"};

    status_field(pid, "Name:\t", name.text, sizeof(name.text));
    return name;
}

/* In clock ticks since the boot: field 22 of /proc/PID/stat. The name, field 2, may hold any character. */
static bool read_start_time(pid_t tid, uint64_t *ticks)
{
    char path[32], text[1024] = {0};

    snprintf(path, sizeof(path), "/proc/%d/stat", tid);

    FILE *file = fopen(path, "re");

    if (!file)
        return false;

    const char *field = fread(text, 1, sizeof(text) - 1, file) ? strrchr(text, ')') : NULL;

    fclose(file);
    for (int number = 2; field && number < 22; number++)
        field = strchr(field + 1, ' ');
    if (field)
        *ticks = strtoull(field, NULL, 10);
    return field;
}

uint64_t naming_identity(const char *boot_id, pid_t tid)
{
    char path[32], numbers[256];
    struct stat namespace;
    uint64_t ticks;

    snprintf(path, sizeof(path), "/proc/%d/ns/pid", tid);
    if (stat(path, &namespace) || !status_field(tid, "NSpid:", numbers, sizeof(numbers)) ||
        !read_start_time(tid, &ticks))
        return 0;

    /* The last is its number in its own namespace. */
    const char *own = strrchr(numbers, '\t');
    uint64_t parts[] = {hash_bytes(boot_id, strlen(boot_id)), namespace.st_ino,
                        own ? strtoull(own, NULL, 10) : (uint64_t)tid, ticks};

    return hash_bytes(parts, sizeof(parts));
}

static bool proc_is_ours(void)
{
    char text[32] = {0};
    int64_t pid;

    return readlink("/proc/self", text, sizeof(text) - 1) > 0 && number_parse(text, &pid) && pid == getpid();
}

int capture_check_pid(pid_t pid, struct error *error)
{
    char text[32];
    int64_t tgid;

    if (!proc_is_ours())
        return error_set(error, ENOENT,
                         "/proc does not show hlctrace's own PID namespace, so its pids would name other "
                         "processes; mount it afresh, as 'unshare --mount-proc' does");
    if (!status_field(pid, "Tgid:\t", text, sizeof(text)) || !number_parse(text, &tgid))
        return error_set(error, ESRCH, "no such process: pid %d; 'ps ax' lists those that hlctrace can see",
                         pid);
    if (tgid != pid)
        return error_set(error, EINVAL,
                         "%d is a thread of pid %s (%s); give that pid, and --per-thread to tell its threads "
                         "apart",
                         pid, text, naming_command((pid_t)tgid).text);
    if (pid == getpid())
        return error_set(error, EINVAL, "pid %d is this hlctrace, which cannot trace itself", pid);
    return 0;
}

static struct command_name identifier_of(pid_t pid)
{
    struct command_name name = naming_command(pid);

    for (char *c = name.text; *c; c++)
        if (!isalnum((unsigned char)*c))
            *c = '_';
    if (!name.text[0] || isdigit((unsigned char)name.text[0])) {
        memmove(name.text + 1, name.text, sizeof(name.text) - 2);
        name.text[0] = 'p';
    }
    return name;
}

char *naming_default(const struct capture_target *targets, size_t count, size_t number)
{
    static const char *const reserved[] = {"all", "any",    "count", "sum",  "min",
                                           "max", "exists", "true",  "false"};
    struct command_name name = identifier_of(targets[number].pid);
    bool taken = false;

    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        taken |= !strcmp(name.text, reserved[i]);
    for (size_t i = 0; i < count && !taken; i++)
        taken = i != number &&
                !strcmp(name.text, targets[i].name ? targets[i].name : identifier_of(targets[i].pid).text);
    return taken ? xasprintf("%s_%d", name.text, targets[number].pid) : xstrdup(name.text);
}
