/* TCP through io_uring. A send is stamped when the program submits it. The kernel may copy received bytes at
 * any time and in any thread, while the program goes on knowing nothing of them; so a receive is held back
 * until the program has consumed its completion, or has come back from waiting for completions. */
#pragma once

#include "socket_tcp.h"

#define URING_FIXED_FILE      0x1 /* in a request's flags */
#define URING_FILE_FLAGS      0x7 /* in the pointers of the table of registered files */
#define URING_CQE_F_BUFFER    0x1
#define URING_ENTER_GETEVENTS 0x1
#define URING_ENTER_BY_INDEX  0x10
#define URING_COMPLETIONS_MAX 65536

enum uring_opcode {
    URING_READV = 1,
    URING_WRITEV = 2,
    URING_READ_FIXED = 4,
    URING_WRITE_FIXED = 5,
    URING_SENDMSG = 9,
    URING_RECVMSG = 10,
    URING_READ = 22,
    URING_WRITE = 23,
    URING_SEND = 26,
    URING_RECV = 27,
    URING_SPLICE = 30,
    URING_SEND_ZC = 47,
    URING_SENDMSG_ZC = 48,
};

#define OPCODE(name) (1ULL << URING_##name)
#define URING_SENDS                                                                                          \
    (OPCODE(WRITEV) | OPCODE(WRITE_FIXED) | OPCODE(SENDMSG) | OPCODE(WRITE) | OPCODE(SEND) |                 \
     OPCODE(SPLICE) | OPCODE(SEND_ZC) | OPCODE(SENDMSG_ZC))
#define URING_RECEIVES (OPCODE(READV) | OPCODE(READ_FIXED) | OPCODE(RECVMSG) | OPCODE(READ) | OPCODE(RECV))

struct uring_send {
    struct open_send send;
    __u32 issued_seq; /* write_seq after the first attempt, before the next request could move it */
};

struct uring_key {
    __u64 object;
    __u32 target;
    __u32 number;
};

struct uring_receive {
    struct sighting seen;
    __u32 length;
};

/* The numbers of a ring's completions among which receives are held back; none if next > last. */
struct uring_span {
    __u32 next, last;
};

#define URING_MAP(name, value_type, count)                                                                   \
    struct {                                                                                                 \
        __uint(type, BPF_MAP_TYPE_LRU_HASH);                                                                 \
        __uint(max_entries, count);                                                                          \
        __type(key, struct uring_key);                                                                       \
        __type(value, value_type);                                                                           \
    } name SEC(".maps")

URING_MAP(uring_sends, struct uring_send, 8192);       /* by request */
URING_MAP(uring_copies, __u32, 8192);                  /* copied_seq, by socket */
URING_MAP(uring_receives, struct uring_receive, 8192); /* by ring and completion */
URING_MAP(uring_spans, struct uring_span, 1024);       /* by ring */

static __always_inline struct uring_key uring_key(const struct target *target, const void *object,
                                                  __u32 number)
{
    return (struct uring_key){(__u64)object, target->id, number};
}

/* Thread ids have at most 22 bits. */
static __always_inline __u32 request_call_id(const struct io_kiocb *request)
{
    return (__u32)((__u64)request >> 6) | 1U << 31;
}

static __always_inline bool request_is(const struct io_kiocb *request, __u64 opcodes)
{
    __u8 opcode = BPF_CORE_READ(request, opcode);

    return opcode < 64 && opcodes >> opcode & 1;
}

static __always_inline bool in_uring_worker(void)
{
    return bpf_get_current_task_btf()->flags & PF_IO_WORKER;
}

static __always_inline bool thread_uses_uring(void)
{
    const struct task_struct___files *task = current_files();

    return bpf_core_field_exists(task->io_uring) && (in_uring_worker() || task->io_uring);
}

static __always_inline struct file *request_file(const struct io_kiocb *request)
{
    const struct io_ring_ctx *ring = BPF_CORE_READ(request, ctx);
    const struct io_file_table *table = (const void *)ring + bpf_core_field_offset(ring->file_table);
    __u32 fd = BPF_CORE_READ(request, cqe.fd);
    __u64 tagged;

    if (!(read_word((const void *)request + bpf_core_field_offset(request->flags)) & URING_FIXED_FILE))
        return file_of_fd((int)fd);
    if (bpf_core_field_exists(table->data)) {
        const struct io_rsrc_node *node = (const void *)read_word(BPF_CORE_READ(table, data.nodes) + fd);

        tagged = fd < BPF_CORE_READ(table, data.nr) ? BPF_CORE_READ(node, file_ptr) : 0;
    } else {
        tagged = read_word(BPF_CORE_READ((const struct io_file_table___flat *)table, files) + fd);
    }
    return (struct file *)(tagged & ~(__u64)URING_FILE_FLAGS);
}

static __always_inline void uring_note_issued(const struct target *target, struct thread *thread)
{
    struct uring_key key = uring_key(target, (const void *)thread->last_request, 0);
    struct uring_send *last = thread->last_request ? bpf_map_lookup_elem(&uring_sends, &key) : NULL;

    if (last)
        last->issued_seq = tcp_write_seq(last->send.channel.sk);
    thread->last_request = 0;
}

/* A polling thread submits some time after the program did, so it has no stamp to give a send. */
static __always_inline void uring_submitted(struct target *target, struct thread *thread,
                                            const struct io_kiocb *request)
{
    struct uring_key key = uring_key(target, request, 0);
    struct uring_send open = {0};

    uring_note_issued(target, thread);
    thread->ring = BPF_CORE_READ(request, ctx);
    if (!in_uring_worker() && request_is(request, URING_SENDS) &&
        channel_of_file(request_file(request), &open.send.channel) && open.send.channel.kind == CHANNEL_TCP &&
        tcp_send_begin(target, &thread->sighting, &open.send, request_call_id(request))) {
        open.issued_seq = open.send.seq;
        bpf_map_update_elem(&uring_sends, &key, &open, BPF_ANY);
        thread->last_request = (__u64)request;
    } else {
        /* A send that asked for no completion leaves its entry to the next use of the request. */
        bpf_map_delete_elem(&uring_sends, &key);
    }
}

static __always_inline void uring_send_completed(struct target *target, struct thread *thread,
                                                 const struct io_kiocb *request, __u32 length)
{
    struct uring_key key = uring_key(target, request, 0);
    struct uring_send *open = bpf_map_lookup_elem(&uring_sends, &key);

    if (!open)
        return;

    __u32 next_seq = open->issued_seq;

    if (length && next_seq - open->send.seq != length)
        next_seq = tcp_write_seq(open->send.channel.sk);
    tcp_send_end(target, &thread->sighting, &open->send, (__u64)request_call_id(request) << 32 | length,
                 next_seq);
    bpf_map_delete_elem(&uring_sends, &key);
}

static __always_inline void uring_note_copy(const struct target *target, const struct thread *thread)
{
    struct uring_key key = uring_key(target, thread->copied_from, 0);

    bpf_map_update_elem(&uring_copies, &key, &thread->copied_seq, BPF_ANY);
}

static __noinline void uring_hold_receive(struct target *target, struct thread *thread,
                                          const struct io_ring_ctx *ring, const struct channel *channel,
                                          __u32 length)
{
    struct uring_key key = uring_key(target, channel->sk, 0);
    const __u32 *copied_seq = bpf_map_lookup_elem(&uring_copies, &key);
    __u32 number = BPF_CORE_READ(ring, cached_cq_tail);
    struct uring_receive receive = {.length = length};

    if (channel->kind != CHANNEL_TCP || !copied_seq || tcp_is_layered(channel->sk)) {
        emit_unplaced_receive(target, &thread->sighting, channel, length);
        return;
    }
    tcp_sight(&receive.seen, channel);
    receive.seen.receive_seq = *copied_seq - length;
    key = uring_key(target, ring, number);
    bpf_map_update_elem(&uring_receives, &key, &receive, BPF_ANY);

    struct uring_span alone = {number, number};

    key.number = 0;

    struct uring_span *span = bpf_map_lookup_elem(&uring_spans, &key);

    if (span && (__s32)(span->last - span->next) >= 0 && (__s32)(number - span->last) > 0)
        span->last = number;
    else
        bpf_map_update_elem(&uring_spans, &key, &alone, BPF_ANY);
}

/* A receive that fires again and again posts each completion just after its copy, and names no request. */
static __always_inline void uring_completed(struct target *target, struct thread *thread,
                                            struct io_ring_ctx *ring, const struct io_kiocb *request,
                                            __s32 result, __u32 flags)
{
    const struct file *file = NULL;
    struct channel channel;

    thread->ring = ring;
    if (!request) {
        const struct sock *sk = thread->copied_from;

        if (flags & URING_CQE_F_BUFFER)
            file = BPF_CORE_READ(sk, sk_socket, file);
    } else if (request_is(request, URING_RECEIVES)) {
        file = BPF_CORE_READ(request, file);
    } else if (request_is(request, URING_SENDS)) {
        uring_send_completed(target, thread, request, result > 0 ? result : 0);
    }
    if (result > 0 && channel_of_file(file, &channel)) {
        thread->copied_from = NULL;
        uring_hold_receive(target, thread, ring, &channel, result);
    }
}

struct uring_release {
    struct target *target;
    struct uring_key key;
};

static long release_receive(__u32 index __attribute__((unused)), struct uring_release *release)
{
    const struct uring_receive *receive = bpf_map_lookup_elem(&uring_receives, &release->key);

    if (receive) {
        emit_event(release->target, SOCKET_RECEIVE, endpoint_id(release->target, &receive->seen, NULL),
                   receive->seen.receive_seq, receive->length);
        bpf_map_delete_elem(&uring_receives, &release->key);
    }
    release->key.number++;
    return 0;
}

/* Records the receives that the program has consumed or, if it `waited`, that it can see. */
VERIFIED_ONCE int uring_release(struct target *target, __u64 ring_address, bool waited)
{
    if (!target)
        return 0;

    const struct io_ring_ctx *ring = (const void *)ring_address;
    struct uring_release release = {target, uring_key(target, ring, 0)};
    struct uring_span *span = bpf_map_lookup_elem(&uring_spans, &release.key);

    if (!span || (__s32)(span->last - span->next) < 0)
        return 0;

    const struct io_rings *rings = BPF_CORE_READ(ring, rings);
    __u32 known = waited ? BPF_CORE_READ(rings, cq.tail) : BPF_CORE_READ(rings, cq.head);
    __u32 last = (__s32)(known - span->last) < 0 ? known : span->last;
    __s32 count = (__s32)(last - span->next) + 1;

    if (count <= 0)
        return 0;
    if (count > URING_COMPLETIONS_MAX)
        count = URING_COMPLETIONS_MAX;
    span->next = last + 1;
    release.key.number = last + 1 - count;
    bpf_loop(count, release_receive, &release, 0);
    return 0;
}

static __always_inline void uring_enter_returned(struct target *target, struct thread *thread, long result)
{
    const struct pt_regs___call *registers = current_registers();
    __u32 flags = registers->r10;

    uring_note_issued(target, thread);
    if (result >= 0 && !(flags & URING_ENTER_BY_INDEX)) {
        const struct file *file = file_of_fd((int)registers->di);

        thread->ring = BPF_CORE_READ(file, private_data);
    }
    if (thread->ring)
        uring_release(target, (__u64)thread->ring, flags & URING_ENTER_GETEVENTS);
}
