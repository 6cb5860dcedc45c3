#include "capture/hooks.h"

#include "base/map.h"

#include <bpf/libbpf.h>
#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's own code for an instruction that it cannot probe. It has no text. */
#define KERNEL_ENOTSUPP 524

/* The part of union bpf_attr for BPF_LINK_CREATE with ATTACH_UPROBE_MULTI. */
struct multi_link_request {
    uint32_t program_fd, target_fd, attach_type, link_flags;
    uint64_t path, offsets, semaphore_offsets, cookies;
    uint32_t count, at_return, pid, padding;
};

struct fd_path {
    char text[32];
};

static struct fd_path fd_path(int fd)
{
    struct fd_path path;

    snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
    return path;
}

static int uprobe_refused(const struct uprobe_place *place, size_t others, struct error *error)
{
    int code = errno;
    const char *cause = code == KERNEL_ENOTSUPP || code == ENOEXEC
                            ? "the kernel cannot put a breakpoint on that instruction; choose another place"
                            : strerror(code);

    return error_set(error, code, "cannot probe %s%s: %s", place->where,
                     others ? " or another place in its file" : "", cause);
}

static bool share_a_link(const struct uprobe_place *a, const struct uprobe_place *b)
{
    return a->file_fd == b->file_fd && a->at_return == b->at_return;
}

/* One link for the first place and all that can share it: each link takes a grace period to remove. */
static int add_multi_link(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                          const struct uprobe_place *places, size_t count, uint64_t cookie_flags,
                          struct error *error)
{
    uint64_t *offsets = NEW_ARRAY(uint64_t, 3 * count), *semaphores = offsets + count,
             *cookies = semaphores + count;
    struct fd_path path = fd_path(places->file_fd);
    struct multi_link_request request = {
        .program_fd = bpf_program__fd(kernel->uprobe_program),
        .attach_type = ATTACH_UPROBE_MULTI,
        .path = (uintptr_t)path.text,
        .offsets = (uintptr_t)offsets,
        .semaphore_offsets = (uintptr_t)semaphores,
        .cookies = (uintptr_t)cookies,
        .at_return = places->at_return,
        .pid = pid,
    };

    for (size_t i = 0; i < count; i++) {
        if (!share_a_link(places, &places[i]))
            continue;
        offsets[request.count] = places[i].offset;
        semaphores[request.count] = places[i].semaphore_offset;
        cookies[request.count++] = places[i].cookie | cookie_flags;
    }

    int fd = (int)syscall(SYS_bpf, BPF_LINK_CREATE, &request, sizeof(request));
    int status = fd < 0 ? uprobe_refused(places, request.count - 1, error) : 0;

    if (!status)
        ARRAY_PUSH(hooks->fds, fd);
    free(offsets);
    return status;
}

static int add_perf_link(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                         const struct uprobe_place *place, uint64_t cookie_flags, struct error *error)
{
    LIBBPF_OPTS(bpf_uprobe_opts, options, .ref_ctr_offset = place->semaphore_offset,
                .bpf_cookie = place->cookie | cookie_flags, .retprobe = place->at_return);
    struct bpf_link *link =
        bpf_program__attach_uprobe_opts(kernel->uprobe_program, pid == EVERY_PROCESS ? -1 : pid,
                                        fd_path(place->file_fd).text, place->offset, &options);

    if (!link)
        return uprobe_refused(place, 0, error);
    ARRAY_PUSH(hooks->links, link);
    return 0;
}

int hooks_add_uprobes(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                      const struct uprobe_place *places, size_t count, uint64_t cookie_flags,
                      struct error *error)
{
    int status = 0;

    for (size_t i = 0; i < count && !status; i++) {
        size_t first = 0;

        while (!share_a_link(&places[first], &places[i]))
            first++;
        if (!kernel->multi_links)
            status = add_perf_link(hooks, kernel, pid, &places[i], cookie_flags, error);
        else if (first == i)
            status = add_multi_link(hooks, kernel, pid, &places[i], count - i, cookie_flags, error);
    }
    return status;
}

static int open_watchpoint(pid_t tid, const struct watch_place *place, bool into_children)
{
    struct perf_event_attr event = {
        .type = PERF_TYPE_BREAKPOINT,
        .size = sizeof(event),
        .sample_period = 1,
        .bp_type = HW_BREAKPOINT_W,
        .bp_addr = place->address,
        .bp_len = place->size,
        .disabled = 1,
        .inherit = 1,
        .inherit_thread = !into_children,
        .remove_on_exec = 1,
    };

    return (int)syscall(SYS_perf_event_open, &event, tid, -1, -1, PERF_FLAG_FD_CLOEXEC);
}

/* Some hypervisors accept a watchpoint and never fire it, so one is tried on a variable of our own. */
int hooks_try_watchpoint(struct error *error)
{
    volatile uint64_t watched = 0;
    uint64_t hits = 0;
    int fd = open_watchpoint(0, &(struct watch_place){(uintptr_t)&watched, sizeof(watched), NULL}, false);

    if (fd < 0)
        return error_errno(error, "the kernel refused a hardware watchpoint");
    ioctl(fd, PERF_EVENT_IOC_ENABLE, 0);
    watched = 1;

    bool fired = read(fd, &hits, sizeof(hits)) == sizeof(hits) && hits;

    close(fd);
    if (!fired)
        return error_set(error, ENOTSUP,
                         "hardware watchpoints do not fire on this machine, as under some hypervisors; use "
                         "--var with the global as its expression, at a function that changes it");
    return 0;
}

static int watch_thread(struct hooks *hooks, const struct kernel *kernel, pid_t tid,
                        const struct watch_place *place, struct error *error)
{
    int fd = open_watchpoint(tid, place, kernel->settings->follow_forks);

    if (fd < 0 && errno == ESRCH)
        return 0;
    if (fd < 0 && errno == ENOSPC)
        return error_set(
            error, ENOSPC,
            "cannot watch %s: a thread has four watchpoints, which are shared with debuggers and "
            "other tracers, and none is free; use --var for some variables",
            place->symbol);
    if (fd < 0)
        return error_errno(error, "cannot watch %s in thread %d", place->symbol, tid);
    ARRAY_PUSH(hooks->fds, fd);
    hooks->watch_ledger = kernel->ledger;
    /* It is switched on last, so that each write that it counts is one for the probe. */
    if (ioctl(fd, PERF_EVENT_IOC_SET_BPF, bpf_program__fd(kernel->watch_program)) ||
        ioctl(fd, PERF_EVENT_IOC_ENABLE, 0))
        return error_errno(error, "cannot put a probe on the watchpoint for %s", place->symbol);
    return 0;
}

enum {
    FRESH_STARTS = 8,
    LISTINGS_MAX = 200,
};

/* A thread inherits watchpoints from the one that starts it. One that appears while they are being set may
 * or may not have, so it all starts afresh. If that keeps happening, new threads get their own as well: a
 * write may then be recorded twice, but none is missed. */
int hooks_add_watches(struct hooks *hooks, const struct kernel *kernel, pid_t pid,
                      const struct watch_place *places, size_t count, struct error *error)
{
    struct thread_list list = {0};
    struct map watched = {0};
    bool settled = !count;
    int status = count ? hooks_try_watchpoint(error) : 0;

    for (int listing = 0; !settled && !status; listing++) {
        status = kernel_list_threads(kernel, pid, &list, error);
        settled = true;
        ARRAY_FOR_EACH (thread, list.threads)
            settled &= map_get(&watched, thread->tid, 0) != MAP_ABSENT;
        if (settled || status)
            break;
        if (listing == LISTINGS_MAX)
            status = error_set(error, EAGAIN, "cannot watch %s: the threads change too quickly; use --var",
                               places->symbol);
        if (listing < FRESH_STARTS) {
            hooks_clear(hooks);
            map_free(&watched);
            watched = (struct map){0};
        }
        ARRAY_FOR_EACH (thread, list.threads) {
            bool is_new = map_put(&watched, thread->tid, 0, 1) == MAP_ABSENT;

            for (size_t i = 0; is_new && i < count && !status; i++)
                status = watch_thread(hooks, kernel, (pid_t)thread->tid, &places[i], error);
        }
        /* A thread that was half made is listed only once it is whole. */
        poll(NULL, 0, 1);
    }
    ARRAY_FREE(list.threads);
    map_free(&watched);
    return status;
}

/* Reading a counter interrupts each processor where it is active, which has to wait for a probe there. */
uint64_t hooks_watched_writes(const struct hooks *hooks)
{
    uint64_t total = 0, count;

    ARRAY_FOR_EACH (fd, hooks->fds)
        if (read(*fd, &count, sizeof(count)) == sizeof(count))
            total += count;
    return total;
}

void hooks_stop_watches(const struct hooks *hooks)
{
    ARRAY_FOR_EACH (fd, hooks->fds)
        ioctl(*fd, PERF_EVENT_IOC_DISABLE, 0);
}

void hooks_clear(struct hooks *hooks)
{
    if (hooks->watch_ledger) {
        hooks_stop_watches(hooks);
        hooks->watch_ledger->closed_watch_writes += hooks_watched_writes(hooks);
    }
    ARRAY_FOR_EACH (fd, hooks->fds)
        close(*fd);
    ARRAY_FOR_EACH (link, hooks->links)
        bpf_link__destroy(*link);
    ARRAY_FREE(hooks->fds);
    ARRAY_FREE(hooks->links);
}
