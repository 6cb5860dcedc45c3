/* The HLC as a TCP option, in the form that RFC 6994 gives to experiments. A peer that does not know the
 * option skips it. */
#pragma once

#include "wire_owners.h"

#define OPTION_EXPERIMENT 254
#define HLC_EXPERIMENT_ID 0x484c

/* An HLC never goes back, so a peer whose clock is wrong by more than this is not followed. */
#define PEER_AHEAD_MAX_NS 10000000000LL

/* In the network's byte order. */
struct hlc_option {
    __u8 kind, size;
    __u16 experiment;
    __u32 c;
    __u64 l;
};

static __always_inline struct target *connection_target(struct bpf_sock_ops *operation)
{
    struct ip_tuple tuple = {
        .local_port = operation->local_port,
        .remote_port = bpf_ntohl(READ_ONCE(operation->remote_port)),
        .protocol = IPPROTO_TCP,
        .network = bpf_get_netns_cookie(operation),
    };

    if (operation->family == AF_INET6) {
#pragma unroll
        for (int i = 0; i < 4; i++) {
            tuple.local[i] = READ_ONCE(operation->local_ip6[i]);
            tuple.remote[i] = READ_ONCE(operation->remote_ip6[i]);
        }
    } else {
        __u32 local = READ_ONCE(operation->local_ip4), remote = READ_ONCE(operation->remote_ip4);

        /* The verifier refuses a load from the context that the two branches share. */
        barrier_var(local);
        barrier_var(remote);
        address_from_ipv4(tuple.local, local);
        address_from_ipv4(tuple.remote, remote);
    }
    return target_of_owner(operation->op == BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB
                               ? port_owner(&tuple)
                               : bpf_map_lookup_elem(&owners, &tuple));
}

static __always_inline void write_hlc(struct bpf_sock_ops *operation, const struct settings *run,
                                      const struct target *target)
{
    __u64 hlc = READ_ONCE(target->hlc);
    struct hlc_option option = {
        .kind = OPTION_EXPERIMENT,
        .size = sizeof(option),
        .experiment = bpf_htons(HLC_EXPERIMENT_ID),
        .c = bpf_htonl(hlc_c(hlc)),
        .l = bpf_cpu_to_be64(hlc_l(run->epoch_ns, hlc)),
    };

    bpf_store_hdr_opt(operation, &option, sizeof(option), 0);
}

static __always_inline void merge_hlc(struct bpf_sock_ops *operation, const struct settings *run,
                                      struct target *target)
{
    /* To search, `size` is that of the part to compare. */
    struct hlc_option option = {
        .kind = OPTION_EXPERIMENT,
        .size = offsetof(struct hlc_option, c),
        .experiment = bpf_htons(HLC_EXPERIMENT_ID),
    };

    if (bpf_load_hdr_opt(operation, &option, sizeof(option), 0) != sizeof(option))
        return;

    __s64 l = (__s64)bpf_be64_to_cpu(option.l);
    __u32 c = bpf_ntohl(option.c);

    if (l <= clock_now(run) + PEER_AHEAD_MAX_NS && c <= HLC_COUNTER_MAX)
        hlc_merge(target, hlc_from_peer(l, c));
}

static __always_inline void carry_hlc(struct bpf_sock_ops *operation)
{
    const struct settings *run = settings_get();
    __u32 step = operation->op;
    bool opened = step == BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB || step == BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB;

    if (!run || (!opened && step != BPF_SOCK_OPS_HDR_OPT_LEN_CB && step != BPF_SOCK_OPS_WRITE_HDR_OPT_CB &&
                 step != BPF_SOCK_OPS_PARSE_HDR_OPT_CB))
        return;

    struct target *target = connection_target(operation);

    if (!target)
        return;
    if (opened) {
        bpf_sock_ops_cb_flags_set(operation, (int)operation->bpf_sock_ops_cb_flags |
                                                 BPF_SOCK_OPS_WRITE_HDR_OPT_CB_FLAG |
                                                 BPF_SOCK_OPS_PARSE_UNKNOWN_HDR_OPT_CB_FLAG);
    } else if (step == BPF_SOCK_OPS_PARSE_HDR_OPT_CB) {
        merge_hlc(operation, run, target);
    } else if (step == BPF_SOCK_OPS_WRITE_HDR_OPT_CB) {
        write_hlc(operation, run, target);
    } else if (operation->skb_len || operation->args[0] == BPF_WRITE_HDR_TCP_CURRENT_MSS) {
        /* A bare acknowledgement is no message. */
        bpf_reserve_hdr_opt(operation, sizeof(struct hlc_option), 0);
    }
}
