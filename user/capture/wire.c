#include "capture/wire.h"

#include "capture/skeleton.h"
#include "capture/wire_cgroup.h"

#include "wire.skel.h"

#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct hooked_cgroup {
    ino_t inode;
    struct bpf_link *link;
};

struct wire {
    const struct socket_options *options;
    struct wire_bpf *programs;
    int packet_socket;
    uint64_t network;
    ARRAY(struct hooked_cgroup) cgroups;
};

/* With no protocol, it receives nothing until it is bound. */
static int make_packet_socket(struct error *error)
{
    int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    return fd < 0 ? error_errno(error, "--wire cannot make a packet socket, which takes root or CAP_NET_RAW")
                  : fd;
}

int wire_try_packets(struct error *error)
{
    int fd = make_packet_socket(error);

    return fd < 0 ? fd : close(fd);
}

static int prepare_socket(struct wire *wire, struct error *error)
{
    socklen_t size = sizeof(wire->network);

    wire->packet_socket = make_packet_socket(error);
    if (wire->packet_socket < 0)
        return wire->packet_socket;
    if (getsockopt(wire->packet_socket, SOL_SOCKET, SO_NETNS_COOKIE, &wire->network, &size) < 0)
        return error_errno(error, "--wire cannot identify its network namespace");
    return 0;
}

static int start_watching(struct wire *wire, struct error *error)
{
    const char *name = wire->options->wire;
    int filter = bpf_program__fd(wire->programs->progs.filter_packet);
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = (int)if_nametoindex(name),
    };

    if (!address.sll_ifindex)
        return error_set(error, ENODEV, "--wire: there is no interface '%s' here; 'ip link' lists them",
                         name);
    if (setsockopt(wire->packet_socket, SOL_SOCKET, SO_ATTACH_BPF, &filter, sizeof(filter)) < 0 ||
        bind(wire->packet_socket, (const struct sockaddr *)&address, sizeof(address)) < 0)
        return error_errno(error, "--wire cannot watch %s", name);
    return 0;
}

int wire_open(const struct kernel *kernel, const struct socket_options *options, struct wire **made,
              struct error *error)
{
    struct wire *wire = *made = NEW(struct wire);

    *wire = (struct wire){.options = options, .packet_socket = -1};

    int status = options->wire ? prepare_socket(wire, error) : 0;

    if (status < 0)
        return status;

    struct wire_bpf *programs = wire->programs = wire_bpf__open();

    if (!programs)
        return error_errno(error, "cannot prepare the programs that watch the wire");
    programs->rodata->watched_network = wire->network;
    programs->rodata->packets_are_events = options->wire_edges;
    bpf_program__set_autoload(programs->progs.filter_packet, options->wire != NULL);
    bpf_program__set_autoload(programs->progs.hlc_option, options->wire_hlc);
    bpf_program__set_autoattach(programs->progs.claim_open_socket, false);
    status = kernel_share_maps(kernel, programs->obj, error);
    if (status < 0)
        return status;
    if (wire_bpf__load(programs) < 0 || wire_bpf__attach(programs) < 0)
        return error_errno(error,
                           "the kernel refused the programs that watch the wire (-v shows its reasons)");
    return options->wire ? start_watching(wire, error) : 0;
}

static int check_namespace(pid_t pid, struct error *error)
{
    struct stat ours, theirs;
    char path[64];

    snprintf(path, sizeof(path), "/proc/%d/ns/net", pid);
    if (stat("/proc/self/ns/net", &ours) < 0 || stat(path, &theirs) < 0 || ours.st_ino == theirs.st_ino)
        return 0;
    return error_set(error, EXDEV,
                     "--wire cannot see the packets of pid %d, which is in another network namespace; run "
                     "'nsenter --net --target %d hlctrace ...'",
                     pid, pid);
}

static int claim_sockets(struct wire *wire, uint32_t target, pid_t pid, struct error *error)
{
    union bpf_iter_link_info process = {.task.pid = (uint32_t)pid};
    LIBBPF_OPTS(bpf_iter_attach_opts, options, .link_info = &process, .link_info_len = sizeof(process));
    struct bpf_link *link = bpf_program__attach_iter(wire->programs->progs.claim_open_socket, &options);
    int fd = link ? bpf_iter_create(bpf_link__fd(link)) : -1;
    ssize_t got = -1;
    char nothing;

    wire->programs->bss->target_to_claim_for = target;
    while (fd >= 0 && (got = read(fd, &nothing, 1)) < 0 && errno == EAGAIN)
        continue;

    int status = got < 0 ? error_errno(error, "cannot list the sockets of pid %d", pid) : 0;

    if (fd >= 0)
        close(fd);
    bpf_link__destroy(link);
    return status;
}

static int hook_cgroup(struct wire *wire, int fd, pid_t pid, struct error *error)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return error_errno(error, "--wire-hlc cannot examine the cgroup of pid %d", pid);
    ARRAY_FOR_EACH (cgroup, wire->cgroups)
        if (cgroup->inode == status.st_ino)
            return 0;

    struct bpf_link *link = bpf_program__attach_cgroup(wire->programs->progs.hlc_option, fd);

    if (!link)
        return error_errno(error, "--wire-hlc cannot attach to the cgroup of pid %d", pid);
    ARRAY_PUSH(wire->cgroups, (struct hooked_cgroup){status.st_ino, link});
    return 0;
}

int wire_add_process(struct wire *wire, uint32_t target, pid_t pid, struct error *error)
{
    int status = wire->options->wire ? check_namespace(pid, error) : 0;

    if (!status)
        status = claim_sockets(wire, target, pid, error);
    if (status < 0 || !wire->options->wire_hlc)
        return status;

    int cgroup = wire_cgroup_open(pid, error);

    if (cgroup < 0)
        return cgroup;
    status = hook_cgroup(wire, cgroup, pid, error);
    close(cgroup);
    return status;
}

uint64_t wire_network(const struct wire *wire)
{
    return wire->network;
}

uint64_t wire_dropped(const struct wire *wire)
{
    return __atomic_load_n(&wire->programs->bss->packets_dropped, __ATOMIC_RELAXED);
}

void wire_free(struct wire *wire)
{
    if (!wire)
        return;
    ARRAY_FOR_EACH (cgroup, wire->cgroups)
        bpf_link__destroy(cgroup->link);
    ARRAY_FREE(wire->cgroups);
    if (wire->packet_socket >= 0)
        close(wire->packet_socket);
    wire_bpf__destroy(wire->programs);
    free(wire);
}
