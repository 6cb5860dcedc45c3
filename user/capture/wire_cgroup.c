#include "capture/wire_cgroup.h"

#include "base/alloc.h"

#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <stdbool.h>
#include <string.h>

#define UNIFIED_PREFIX "0::"

int wire_cgroup_find(FILE *membership, FILE *mounts, char **folder, struct error *error)
{
    char line[PATH_MAX], strings[2 * PATH_MAX];
    const char *path = line + strlen(UNIFIED_PREFIX);
    struct mntent mount;
    bool is_member = false, mounted = false;

    while (!is_member && fgets(line, sizeof(line), membership))
        is_member = !strncmp(line, UNIFIED_PREFIX, strlen(UNIFIED_PREFIX));
    while (!mounted && getmntent_r(mounts, &mount, strings, sizeof(strings)))
        mounted = !strcmp(mount.mnt_type, "cgroup2");
    if (!is_member || !mounted)
        return error_set(error, ENOENT,
                         "no cgroup2 file system is mounted; mount one, or leave the option out");
    line[strcspn(line, "\n")] = '\0';
    if (!strcmp(path, "/") || !strcmp(path, "/..") || !strncmp(path, "/../", strlen("/../")))
        return error_set(
            error, EINVAL,
            "it is in the root cgroup, or outside the ones visible here; start it in a cgroup of "
            "its own, such as with 'systemd-run --scope'");
    *folder = xasprintf("%s%s", mount.mnt_dir, path);
    return 0;
}

int wire_cgroup_open(pid_t pid, struct error *error)
{
    char path[64], *folder = NULL;

    snprintf(path, sizeof(path), "/proc/%d/cgroup", pid);

    FILE *membership = fopen(path, "re"), *mounts = fopen("/proc/self/mounts", "re");
    int result = membership && mounts ? wire_cgroup_find(membership, mounts, &folder, error)
                                      : error_errno(error, "cannot read %s", path);

    if (folder && (result = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        result = error_errno(error, "cannot open %s", folder);
    if (result < 0)
        error_prefix(error, "--wire-hlc cannot be used on pid %d: ", pid);
    free(folder);
    if (membership)
        fclose(membership);
    if (mounts)
        fclose(mounts);
    return result;
}
