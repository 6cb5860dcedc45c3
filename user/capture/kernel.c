#include "capture/kernel.h"

#include "base/nanos.h"
#include "capture/module.h"
#include "capture/skeleton.h"

#include "core.skel.h"

#include <bpf/bpf.h>
#include <linux/capability.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#define BTF_PATH "/sys/kernel/btf/vmlinux"

int kernel_check_privileges(struct error *error)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

    if (syscall(SYS_capget, &header, sets))
        return error_errno(error, "cannot read this process's capabilities");
    if (!(sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective & CAP_TO_MASK(CAP_SYS_ADMIN)))
        return error_set(error, EPERM,
                         "no privileges to load probes: run as root (sudo), or with the capabilities "
                         "CAP_SYS_ADMIN, CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH");
    return 0;
}

int kernel_check_btf(struct error *error)
{
    if (access(BTF_PATH, R_OK))
        return error_set(error, ENOENT,
                         "no BTF: " BTF_PATH " cannot be read (%s); use a kernel built with "
                         "CONFIG_DEBUG_INFO_BTF=y, and in a container mount /sys",
                         strerror(errno));
    return 0;
}

static bool kernel_is_at_least(long major, long minor)
{
    struct utsname names;
    char *rest;

    if (uname(&names))
        return false;

    long found = strtol(names.release, &rest, 10);

    return found > major || (found == major && *rest == '.' && strtol(rest + 1, NULL, 10) >= minor);
}

__attribute__((format(printf, 2, 0))) static int print_libbpf(enum libbpf_print_level level,
                                                              const char *format, va_list arguments)
{
    return level == LIBBPF_DEBUG ? 0 : vfprintf(stderr, format, arguments);
}

static int refused(int code, const char *what, struct error *error)
{
    const char *way_out = "-v shows the kernel's reasons, and 'hlctrace doctor' what is missing";

    if (code == EPERM || code == EACCES)
        way_out = "privileges inside a user namespace are not enough, and seccomp, lockdown or a security "
                  "module can forbid BPF; -v shows the kernel's reasons";
    else if (code == ENOMEM)
        way_out = "try a smaller --ring-size";
    else if (!kernel_is_at_least(6, 1))
        way_out = "Linux 6.1 or later is needed";
    return error_set(error, code, "the kernel refused to %s: %s; %s", what, strerror(code), way_out);
}

/* The links exist since 6.6, but until 6.12 their filter lost a process whose first thread had exited. */
bool kernel_choose_links(struct bpf_program *uprobe)
{
    return kernel_is_at_least(6, 12) && !bpf_program__set_expected_attach_type(uprobe, ATTACH_UPROBE_MULTI);
}

static int load(struct kernel *kernel, const struct kernel_options *options, struct error *error)
{
    struct core_bpf *object = kernel->object = core_bpf__open();

    if (!object)
        return error_errno(error, "cannot open the built-in probes");
    kernel->multi_links = kernel_choose_links(object->progs.on_uprobe);
    bpf_program__set_autoload(object->progs.on_fork,
                              options->per_thread || options->follow_forks || options->counts_offspring);
    bpf_map__set_max_entries(object->maps.ring, options->ring_bytes);
    if (core_bpf__load(object))
        return refused(errno, "load the probes", error);
    kernel->ring_fd = bpf_map__fd(object->maps.ring);
    kernel->ring_bytes = options->ring_bytes;
    kernel->uprobe_program = object->progs.on_uprobe;
    kernel->watch_program = object->progs.on_watchpoint;
    kernel->probes_fd = bpf_map__fd(object->maps.probes);
    kernel->watches_fd = bpf_map__fd(object->maps.watches);
    kernel->breakpoints_fd = bpf_map__fd(object->maps.breakpoints);
    kernel->offspring = &object->bss->offspring;
    kernel->watch_runs = &object->bss->watch_runs;
    return 0;
}

static void *map_array(const struct bpf_map *map, size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

    return memory == MAP_FAILED ? NULL : memory;
}

static int prepare(struct kernel *kernel, const struct kernel_options *options, struct error *error)
{
    struct core_bpf *object = kernel->object;

    kernel->settings = map_array(object->maps.settings, sizeof(struct settings));
    kernel->targets = map_array(object->maps.targets, TARGETS_MAX * sizeof(struct target));
    if (!kernel->settings || !kernel->targets)
        return refused(errno, "map the probes' memory", error);
    kernel->settings->per_thread = options->per_thread;
    kernel->settings->follow_forks = options->follow_forks;
    for (uint32_t id = TARGETS_MAX; id < 2 * TARGETS_MAX; id++)
        if (bpf_map_update_elem(bpf_map__fd(object->maps.free_ids), NULL, &id, BPF_ANY))
            return refused(errno, "fill a map", error);
    if (core_bpf__attach(object))
        return refused(errno, "attach to the scheduler's tracepoints", error);
    return 0;
}

int kernel_open(const struct kernel_options *options, struct kernel **kernel, struct error *error)
{
    int status = kernel_check_privileges(error);

    *kernel = NULL;
    if (status || (status = kernel_check_btf(error)))
        return status;
    libbpf_set_print(options->verbose ? print_libbpf : NULL);

    struct kernel *opened = NEW(struct kernel);

    opened->ledger = NEW(struct kernel_ledger);
    if ((status = load(opened, options, error)) || (status = prepare(opened, options, error))) {
        kernel_free(opened);
        return status;
    }
    *kernel = opened;
    return 0;
}

int kernel_share_maps(const struct kernel *kernel, struct bpf_object *object, struct error *error)
{
    const struct core_bpf *core = kernel->object;
    const struct bpf_map *shared[] = {core->maps.settings, core->maps.targets, core->maps.target_ids,
                                      core->maps.ring, core->maps.uring_queues};

    for (size_t i = 0; i < COUNT_OF(shared); i++) {
        struct bpf_map *map = bpf_object__find_map_by_name(object, bpf_map__name(shared[i]));

        if (map && bpf_map__reuse_fd(map, bpf_map__fd(shared[i])))
            return error_errno(error, "cannot share the map '%s'", bpf_map__name(shared[i]));
    }
    ARRAY_PUSH(kernel->ledger->module_objects, object);
    return 0;
}

static uint64_t skipped_runs_of(const struct bpf_object *object)
{
    uint64_t total = 0;

    for (struct bpf_program *program = NULL; (program = bpf_object__next_program(object, program));) {
        struct bpf_prog_info info = {0};
        uint32_t size = sizeof(info);

        if (bpf_program__fd(program) >= 0 && !bpf_obj_get_info_by_fd(bpf_program__fd(program), &info, &size))
            total += info.recursion_misses;
    }
    return total;
}

struct skipped_runs kernel_skipped_runs(const struct kernel *kernel)
{
    struct skipped_runs runs = {.of_core = skipped_runs_of(kernel->object->obj)};

    ARRAY_FOR_EACH (object, kernel->ledger->module_objects)
        runs.of_modules += skipped_runs_of(*object);
    return runs;
}

int kernel_list_threads(const struct kernel *kernel, pid_t pid, struct thread_list *list, struct error *error)
{
    struct thread_ids ids;
    ssize_t size;

    kernel->object->bss->wanted_pid = pid;
    list->threads.count = 0;

    int fd = bpf_iter_create(bpf_link__fd(kernel->object->links.list_threads));

    if (fd < 0)
        return error_errno(error, "cannot list the threads of pid %d", pid);
    while ((size = read(fd, &ids, sizeof(ids))) == sizeof(ids) || (size < 0 && errno == EAGAIN)) {
        if (size < 0)
            continue;
        ARRAY_PUSH(list->threads, ids);
        if (ids.tid == (uint32_t)pid) {
            ARRAY_LAST(list->threads) = list->threads.items[0];
            list->threads.items[0] = ids;
        }
    }

    int status = size ? error_errno(error, "cannot list the threads of pid %d", pid) : 0;

    close(fd);
    return status;
}

static uint32_t key_of(const struct kernel *kernel, const struct thread_ids *thread)
{
    return kernel->settings->per_thread ? thread->kernel_tid : thread->kernel_tgid;
}

int kernel_enrol(const struct kernel *kernel, pid_t pid, const struct thread_ids *thread, uint32_t plan,
                 uint32_t *id, struct error *error)
{
    uint32_t key = key_of(kernel, thread);

    if (bpf_map_lookup_and_delete_elem(bpf_map__fd(kernel->object->maps.free_ids), NULL, id))
        return error_set(error, E2BIG, "more than %d processes or threads at once, which is the limit",
                         TARGETS_MAX);
    *kernel_target(kernel, *id) = (struct target){
        .id = *id,
        .plan = plan,
        .first_plan = plan,
        .pid = pid,
        .tid = kernel->settings->per_thread ? thread->tid : (uint32_t)pid,
        .kernel_tgid = thread->kernel_tgid,
    };
    if (!bpf_map_update_elem(bpf_map__fd(kernel->object->maps.target_ids), &key, id, BPF_NOEXIST))
        return 0;

    int status = errno == EEXIST ? 0 : error_errno(error, "cannot make pid %d a target", pid);

    kernel_release(kernel, *id);
    *id = 0;
    return status;
}

void kernel_confirm_exit(const struct kernel *kernel, const struct thread_ids *thread, uint32_t id)
{
    int ids_fd = bpf_map__fd(kernel->object->maps.target_ids);
    struct target *target = kernel_target(kernel, id);
    uint32_t key = key_of(kernel, thread), found = 0;

    if (bpf_map_lookup_elem(ids_fd, &key, &found) || found != id || bpf_map_delete_elem(ids_fd, &key))
        return;
    target->life[RECORD_EXIT - RECORD_FORK].t_ns = time_now(CLOCK_TAI) + kernel->settings->tai_to_stamp_ns;
    __atomic_fetch_or(&target->missed, 1U << RECORD_EXIT, __ATOMIC_SEQ_CST);
    __atomic_fetch_add(&kernel->settings->alarms, 1, __ATOMIC_SEQ_CST);
}

void kernel_release(const struct kernel *kernel, uint32_t id)
{
    uint32_t next = id + TARGETS_MAX;

    if (next < TARGETS_MAX)
        next += TARGETS_MAX;
    *kernel_target(kernel, id) = (struct target){0};
    /* The queue has room for every slot. */
    bpf_map_update_elem(bpf_map__fd(kernel->object->maps.free_ids), NULL, &next, BPF_ANY);
}

void kernel_free(struct kernel *kernel)
{
    if (!kernel)
        return;
    if (kernel->settings)
        munmap(kernel->settings, sizeof(struct settings));
    if (kernel->targets)
        munmap(kernel->targets, TARGETS_MAX * sizeof(struct target));
    core_bpf__destroy(kernel->object);
    ARRAY_FREE(kernel->ledger->module_objects);
    free(kernel->ledger);
    free(kernel);
}
