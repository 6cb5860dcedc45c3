#include "capture/socket_probes.h"

#include "capture/module.h"
#include "capture/skeleton.h"

#include "sockets.skel.h"

#include <bpf/btf.h>
#include <stdio.h>
#include <sys/random.h>

/* How many arguments a tracepoint has, or -1 if the kernel lacks it. */
static int tracepoint_arguments(const struct btf *btf, const char *name)
{
    char type_name[64];

    snprintf(type_name, sizeof(type_name), "btf_trace_%s", name);

    int id = btf__find_by_name_kind(btf, type_name, BTF_KIND_TYPEDEF);

    if (id < 0)
        return -1;

    const struct btf_type *pointer = btf__type_by_id(btf, btf__type_by_id(btf, id)->type);

    return btf_vlen(btf__type_by_id(btf, pointer->type)) - 1;
}

static bool has_tracepoint(const struct btf *btf, const char *name)
{
    return tracepoint_arguments(btf, name) >= 0;
}

static void choose_programs(struct sockets_bpf *probes, const struct btf *btf)
{
    /* Newer kernels may leave a datagram's buffer for another CPU to free, but they have these two. */
    bool follows_queue = has_tracepoint(btf, "sk_data_ready") && has_tracepoint(btf, "sock_recv_length");

    bpf_program__set_autoload(probes->progs.packet_handed_over, follows_queue);
    bpf_program__set_autoload(probes->progs.packet_arrived, follows_queue);
    bpf_program__set_autoload(probes->progs.data_arrived, follows_queue);
    bpf_program__set_autoload(probes->progs.data_received, follows_queue);
    bpf_program__set_autoload(probes->progs.packet_forwarded, !follows_queue);
    bpf_program__set_autoload(probes->progs.buffer_freed, !follows_queue);

    /* A kernel may be built without io_uring. */
    bpf_program__set_autoload(probes->progs.uring_request_submitted,
                              has_tracepoint(btf, "io_uring_submit_req"));
    bpf_program__set_autoload(probes->progs.uring_entry_submitted,
                              has_tracepoint(btf, "io_uring_submit_sqe"));
    bpf_program__set_autoload(probes->progs.uring_request_completed,
                              has_tracepoint(btf, "io_uring_complete"));
    probes->rodata->uring_passes_completion = tracepoint_arguments(btf, "io_uring_complete") == 3;
}

int socket_probes_open(const struct kernel *kernel, struct sockets_bpf **probes, struct error *error)
{
    struct btf *btf = btf__load_vmlinux_btf();
    __u64 secret;

    if (!btf)
        return error_errno(error, "cannot read the kernel's BTF");
    *probes = sockets_bpf__open();
    if (*probes)
        choose_programs(*probes, btf);
    btf__free(btf);
    if (!*probes || getrandom(&secret, sizeof(secret), 0) != sizeof(secret))
        return error_errno(error, "cannot prepare the probes that see messages");
    (*probes)->rodata->secret = secret;

    int status = kernel_share_maps(kernel, (*probes)->obj, error);

    if (status < 0)
        return status;
    if (sockets_bpf__load(*probes) < 0 || sockets_bpf__attach(*probes) < 0)
        return error_errno(error,
                           "the kernel refused the probes that see messages (hlctrace doctor says more, "
                           "and --no-messages records without them)");
    return 0;
}

void socket_probes_free(struct sockets_bpf *probes)
{
    sockets_bpf__destroy(probes);
}
