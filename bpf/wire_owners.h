/* Which target a connection or a port belongs to: the one that made it, accepted it or last used it. */
#pragma once

#include "socket_channel.h"

struct owner {
    __u32 target;
    __u32 connection; /* random */
};

/* A listener and a UDP socket have no remote address here. Nothing is pushed out of these two tables, since
 * its packets would then go unseen and uncounted. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 65536);
    __type(key, struct ip_tuple);
    __type(value, struct owner);
} owners SEC(".maps");

/* A socket that is connecting has no port yet: from its address to its target. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 8192);
    __type(key, __u64);
    __type(value, __u32);
} connecting SEC(".maps");

static __always_inline void forget_remote(struct ip_tuple *tuple)
{
    __builtin_memset(tuple->remote, 0, sizeof(tuple->remote));
    tuple->remote_port = 0;
}

static __always_inline void owner_key(const struct sock *sk, __u32 protocol, bool listening,
                                      struct ip_tuple *key)
{
    tuple_of_socket(sk, protocol, key);
    if (listening || protocol == IPPROTO_UDP)
        forget_remote(key);
}

static __always_inline void owner_set(const struct ip_tuple *key, __u32 target)
{
    struct owner *owner = bpf_map_lookup_elem(&owners, key);

    if (owner) {
        owner->target = target;
    } else {
        struct owner fresh = {target, bpf_get_prandom_u32()};

        if (bpf_map_update_elem(&owners, key, &fresh, BPF_NOEXIST) && !bpf_map_lookup_elem(&owners, key))
            count_untracked();
    }
}

static __noinline void claim_file(const struct file *file, __u32 target)
{
    struct channel channel;
    struct ip_tuple key;

    if (!channel_of_file(file, &channel) || (channel.kind != CHANNEL_TCP && channel.kind != CHANNEL_UDP))
        return;

    const struct sock *sk = channel.sk;
    __u8 state = BPF_CORE_READ(sk, __sk_common.skc_state);

    if (channel.kind == CHANNEL_TCP && state == BPF_TCP_CLOSE)
        return;
    owner_key(sk, channel.kind == CHANNEL_TCP ? IPPROTO_TCP : IPPROTO_UDP, state == BPF_TCP_LISTEN, &key);
    if (key.local_port)
        owner_set(&key, target);
}

/* The owner of the port that `tuple` arrives at, whether it is bound to that address or to any. */
static __noinline const struct owner *port_owner(const struct ip_tuple *tuple)
{
    struct ip_tuple key = *tuple;
    const struct owner *owner;

    forget_remote(&key);
    if ((owner = bpf_map_lookup_elem(&owners, &key)))
        return owner;
    if (!key.local[0] && !key.local[1] && key.local[2] == bpf_htonl(0xffff)) {
        key.local[3] = 0;
        if ((owner = bpf_map_lookup_elem(&owners, &key)))
            return owner;
    }
    __builtin_memset(key.local, 0, sizeof(key.local));
    return bpf_map_lookup_elem(&owners, &key);
}

static __always_inline struct target *target_of_owner(const struct owner *owner)
{
    const struct settings *run = settings_get();

    return owner && run && run->switched_on ? target_by_id(owner->target) : NULL;
}

static __always_inline void note_state_change(const struct sock *sk, int old_state, int new_state)
{
    __u64 address = (__u64)sk;
    struct ip_tuple key;

    if (new_state == BPF_TCP_SYN_SENT) {
        const struct target *target = current_target();

        if (target && bpf_map_update_elem(&connecting, &address, &target->id, BPF_ANY))
            count_untracked();
        return;
    }
    if (new_state != BPF_TCP_ESTABLISHED && new_state != BPF_TCP_CLOSE)
        return;

    const __u32 *connector =
        old_state == BPF_TCP_SYN_SENT ? bpf_map_lookup_elem(&connecting, &address) : NULL;

    owner_key(sk, IPPROTO_TCP, old_state == BPF_TCP_LISTEN, &key);
    if (new_state == BPF_TCP_CLOSE) {
        bpf_map_delete_elem(&owners, &key);
    } else if (connector) {
        owner_set(&key, *connector);
    } else if (old_state == BPF_TCP_SYN_RECV) {
        const struct owner *listener = port_owner(&key);

        if (listener)
            owner_set(&key, listener->target);
    }
    if (connector)
        bpf_map_delete_elem(&connecting, &address);
}

static __always_inline void note_close(int fd, __u32 target)
{
    struct channel channel;
    struct ip_tuple key;

    if (!channel_of_fd(fd, &channel) || channel.kind != CHANNEL_UDP)
        return;
    owner_key(channel.sk, IPPROTO_UDP, false, &key);

    const struct owner *owner = bpf_map_lookup_elem(&owners, &key);

    if (owner && owner->target == target)
        bpf_map_delete_elem(&owners, &key);
}
