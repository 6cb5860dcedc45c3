/* Gives endpoints their ids, and keeps what a thread must remember from one probe to the next. */
#pragma once

#include "socket_channel.h"

/* Keeps kernel addresses from showing in ids and keys. */
const volatile __u64 secret;

struct known_endpoint {
    __u64 id;
    __s64 described_ns;
    struct tcp_numbers first;
};

/* An id is a hash of the identity, so an endpoint that is pushed out is merely described again. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 65536);
    __type(key, struct endpoint_identity);
    __type(value, struct known_endpoint);
} endpoints SEC(".maps");

/* An endpoint as a probe finds it. */
struct sighting {
    struct endpoint_identity identity;
    struct tcp_numbers numbers;
};

union unix_name {
    char text[UNIX_NAME_SIZE];
    __u64 words[UNIX_NAME_SIZE / 8];
};

/* A send between its beginning and its end. */
struct open_send {
    struct channel channel;
    __u64 endpoint;
    __u32 seq;
};

/* Where the bytes of a link wait to be read. */
struct link_queue {
    const struct pipe_inode_info *pipe;
    const struct sock *reader; /* NULL if it is not known */
    const struct sock *writer; /* of datagrams: only its own count */
    bool sending;
};

/* The latest UDP datagram of a send, as it left. */
struct sent_datagram {
    struct ip_tuple tuple;
    __u64 token, mark;
    __u64 skb, head;
    __u32 length;
};

struct thread {
    struct open_send send;
    struct link_queue send_queue, receive_queue;
    struct sent_datagram sent;
    __u64 receive_endpoint;   /* of a read from a pipe or a Unix stream that is under way */
    struct sock *copied_from; /* the TCP socket last read, and its copied_seq just then */
    __u32 copied_seq;
    bool seq_moved;       /* between two copies of one call */
    struct sock *awaited; /* the UDP socket that counts this thread among its readers */
    __u32 awaited_generation;
    struct io_ring_ctx *ring;
    __u64 last_request; /* a send that it has just submitted to `ring` */
    /* Too large for the stack. Only the thread's own system calls use them, never an interrupt. */
    struct sighting sighting;
    union unix_name name;
};

struct {
    __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, int);
    __type(value, struct thread);
} threads SEC(".maps");

/* The kernel refuses when it is short of memory, or when this CPU was interrupted in task storage. */
static __always_inline struct thread *current_thread(void)
{
    struct thread *thread =
        bpf_task_storage_get(&threads, bpf_get_current_task_btf(), NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);

    if (!thread)
        count_untracked();
    return thread;
}

/* For probes that may run in an interrupt, or for any process: it allocates nothing. */
static __always_inline struct thread *current_thread_if_known(void)
{
    return bpf_task_storage_get(&threads, bpf_get_current_task_btf(), NULL, 0);
}

static __always_inline __u32 current_call_id(void)
{
    return (__u32)bpf_get_current_pid_tgid();
}

static __always_inline bool describe(struct target *target, const struct endpoint_identity *identity,
                                     const struct known_endpoint *known, const union unix_name *name)
{
    struct endpoint_record *record = record_try_reserve(target, SOCKET_ENDPOINT, sizeof(*record), 0);

    if (!record)
        return false;
    record->endpoint = known->id;
    record->identity = *identity;
    record->first = known->first;
    if (name)
        __builtin_memcpy(record->name, name, sizeof(record->name));
    else
        __builtin_memset(record->name, 0, sizeof(record->name));
    record_submit(&record->header);
    return true;
}

static __always_inline __u64 hash_identity(const struct endpoint_identity *identity)
{
    const __u64 *words = (const __u64 *)identity;
    __u64 hash = secret;

    for (__u32 i = 0; i < sizeof(*identity) / sizeof(*words); i++)
        hash = token_mix(hash, words[i]);
    return hash | 1;
}

/* The id of an endpoint whose description is in the ring by now, or 0 if there was no room for it. */
VERIFIED_ONCE __u64 endpoint_id(struct target *target, const struct sighting *seen,
                                const union unix_name *name)
{
    if (!target || !seen)
        return 0;

    const struct settings *run = settings_get();
    struct endpoint_identity identity = seen->identity; /* Linux 6.1 takes no argument's memory as a key */
    struct known_endpoint *known = bpf_map_lookup_elem(&endpoints, &identity);

    if (!known) {
        struct known_endpoint fresh = {.id = hash_identity(&identity), .first = seen->numbers};

        bpf_map_update_elem(&endpoints, &identity, &fresh, BPF_NOEXIST);
        known = bpf_map_lookup_elem(&endpoints, &identity);
    }
    if (!known || !run)
        return 0;

    __s64 now_ns = clock_now(run);

    if ((__u64)(now_ns - known->described_ns) >= ENDPOINT_DESCRIPTION_LIFE_NS) {
        if (!describe(target, &identity, known, name))
            return 0;
        known->described_ns = now_ns;
    }
    return known->id;
}

static __always_inline void sight(struct sighting *seen, const struct channel *channel)
{
    __builtin_memset(seen, 0, sizeof(*seen));
    seen->identity.kind = channel->kind;
    seen->identity.inode = channel->inode;
}

static __always_inline struct socket_record *socket_record_fill(struct socket_record *record, __u64 endpoint,
                                                                __u32 length)
{
    if (record) {
        record->endpoint = endpoint;
        record->token = 0;
        record->length = length;
        record->call = current_call_id();
    }
    return record;
}

/* A record that only adds to an event. */
static __always_inline struct socket_record *note_reserve(struct target *target, __u16 kind, __u64 endpoint,
                                                          __u32 length)
{
    return socket_record_fill(record_try_reserve(target, kind, sizeof(struct socket_record), 0), endpoint,
                              length);
}

/* A record that is an event. It is counted as lost if it, or its endpoint's description, did not fit. */
static __always_inline struct socket_record *event_reserve(struct target *target, __u16 kind, __u64 endpoint,
                                                           __u32 length)
{
    struct socket_record *record = endpoint ? note_reserve(target, kind, endpoint, length) : NULL;

    if (!record)
        count_lost(target);
    return record;
}

/* An event whose position, a sequence number or a token, is known before it is stamped. */
VERIFIED_ONCE int emit_event(struct target *target, __u16 kind, __u64 endpoint, __u64 position, __u32 length)
{
    struct socket_record *record = target ? event_reserve(target, kind, endpoint, length) : NULL;

    if (record) {
        record->token = position;
        record_submit(&record->header);
    }
    return 0;
}

/* It makes no edge, but the summary counts it and names the peer. */
static __noinline void emit_unplaced_receive(struct target *target, struct sighting *seen,
                                             const struct channel *channel, __u32 length)
{
    sight(seen, channel);
    if (channel->kind == CHANNEL_TCP || channel->kind == CHANNEL_UDP || channel->kind == CHANNEL_OTHER_IP)
        tuple_of_socket(channel->sk, 0, &seen->identity.ip);
    emit_event(target, SOCKET_UNPLACED_RECEIVE, endpoint_id(target, seen, NULL), 0, length);
}
