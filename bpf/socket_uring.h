/* TCP through io_uring. A send is stamped when the program submits it. The kernel may copy received bytes at
 * any time and in any thread, while the program goes on knowing nothing of them; so user space holds a
 * receive back until the program has consumed its completion, or has come back from waiting for completions.
 */
#pragma once

#include "socket_tcp.h"
#include "uring_progress.h"

#define URING_FIXED_FILE      0x1 /* in a request's flags */
#define URING_SKIP_SUCCESS    0x40
#define URING_FILE_FLAGS      0x7 /* in the pointers of the table of registered files */
#define URING_CQE_F_BUFFER    0x1
#define URING_ENTER_GETEVENTS 0x1
#define URING_ENTER_BY_INDEX  0x10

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
    bool is_silent;   /* it has no completion unless it fails */
};

struct uring_copy {
    __u32 copied_seq;
    __u32 completed;
};

struct uring_key {
    __u64 object;
    __u64 owner; /* a target or a thread */
};

#define URING_MAP(name, value_type, count)                                                                   \
    struct {                                                                                                 \
        __uint(type, BPF_MAP_TYPE_LRU_HASH);                                                                 \
        __uint(max_entries, count);                                                                          \
        __type(key, struct uring_key);                                                                       \
        __type(value, value_type);                                                                           \
    } name SEC(".maps")

URING_MAP(uring_sends, struct uring_send, 8192);  /* by request */
URING_MAP(uring_copies, struct uring_copy, 8192); /* the latest, by copy_key() */

/* For each slot of `targets`, the id of the target if it receives through io_uring. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, TARGETS_MAX);
    __type(key, __u32);
    __type(value, __u32);
} uring_receivers SEC(".maps");

static __always_inline struct uring_key uring_key(const struct target *target, const void *object)
{
    return (struct uring_key){(__u64)object, target->id};
}

static __always_inline __u32 *uring_receiver(const struct target *target)
{
    __u32 slot = target_slot(target->id);

    return bpf_map_lookup_elem(&uring_receivers, &slot);
}

static __always_inline void uring_note_receiver(const struct target *target)
{
    __u32 *receiver = uring_receiver(target);

    if (receiver)
        *receiver = target->id;
}

static __always_inline __u64 uring_head_address(const struct io_ring_ctx *ring)
{
    const struct io_rings *rings = BPF_CORE_READ(ring, rings);

    return (__u64)__builtin_preserve_access_index(&rings->cq.head);
}

/* From now on the thread's probes report its progress through this ring. If it `waited`, it knows of all that
 * is there. */
VERIFIED_ONCE int uring_watch(struct target *target, __u64 ring_address, bool waited)
{
    const struct io_ring_ctx *ring = (const void *)ring_address;
    const __u32 *receiver = target ? uring_receiver(target) : NULL;

    if (!target || !receiver || *receiver != target->id)
        return 0;

    struct completion_queue *queue =
        bpf_task_storage_get(&uring_queues, bpf_get_current_task_btf(), NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
    __u64 head_address = uring_head_address(ring);

    if (!queue) {
        count_untracked();
        return 0;
    }
    if (queue->head_address != head_address)
        *queue = (struct completion_queue){.head_address = head_address};
    uring_report_consumed(target);

    __u32 tail = BPF_CORE_READ(ring, rings, cq.tail);

    if (waited && tail != queue->reported)
        uring_report(target, head_address, tail);
    return 0;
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

static __always_inline bool request_peeks(const struct io_kiocb *request)
{
    return request && request_is(request, OPCODE(RECV) | OPCODE(RECVMSG)) &&
           BPF_CORE_READ((const struct io_sr_msg *)request, msg_flags) & MSG_PEEK;
}

static __always_inline bool in_uring_worker(void)
{
    return bpf_get_current_task_btf()->flags & PF_IO_WORKER;
}

static __always_inline struct uring_key work_key(const struct target *target, const struct io_kiocb *request)
{
    return uring_key(target, (const void *)request + bpf_core_field_offset(request->work));
}

/* Other threads may copy from the socket before a request completes. A worker knows the request that it
 * copies for; any other thread posts the completion itself. */
static __always_inline struct uring_key copy_key(const struct target *target, const struct sock *sk)
{
    const struct io_worker *worker = BPF_CORE_READ(current_files(), worker_private);

    if (in_uring_worker() && bpf_core_field_exists(worker->cur_work) && BPF_CORE_READ(worker, cur_work))
        return uring_key(target, BPF_CORE_READ(worker, cur_work));
    return (struct uring_key){(__u64)sk, bpf_get_current_pid_tgid()};
}

static __always_inline bool thread_uses_uring(void)
{
    const struct task_struct___files *task = current_files();

    return bpf_core_field_exists(task->io_uring) && (in_uring_worker() || task->io_uring);
}

static __always_inline __u64 request_flags(const struct io_kiocb *request)
{
    return read_word((const void *)request + bpf_core_field_offset(request->flags));
}

static __always_inline struct file *request_file(const struct io_kiocb *request)
{
    const struct io_ring_ctx *ring = BPF_CORE_READ(request, ctx);
    const struct io_file_table *table = (const void *)ring + bpf_core_field_offset(ring->file_table);
    __u32 fd = BPF_CORE_READ(request, cqe.fd);
    __u64 tagged;

    if (!(request_flags(request) & URING_FIXED_FILE))
        return file_of_fd((int)fd);
    if (bpf_core_field_exists(table->data)) {
        const struct io_rsrc_node *node = (const void *)read_word(BPF_CORE_READ(table, data.nodes) + fd);

        tagged = fd < BPF_CORE_READ(table, data.nr) ? BPF_CORE_READ(node, file_ptr) : 0;
    } else {
        tagged = read_word(BPF_CORE_READ((const struct io_file_table___flat *)table, files) + fd);
    }
    return (struct file *)(tagged & ~(__u64)URING_FILE_FLAGS);
}

static __noinline void uring_note_issued(struct target *target, struct thread *thread)
{
    const struct io_kiocb *request = (const void *)thread->last_request;
    struct uring_key key = uring_key(target, request);
    struct uring_send *last = request ? bpf_map_lookup_elem(&uring_sends, &key) : NULL;

    thread->last_request = 0;
    if (!last)
        return;
    last->issued_seq = tcp_write_seq(last->send.channel.sk);
    if (last->is_silent && last->issued_seq != last->send.seq) {
        tcp_send_end(target, &thread->sighting, &last->send,
                     (__u64)request_call_id(request) << 32 | (last->issued_seq - last->send.seq),
                     last->issued_seq);
        bpf_map_delete_elem(&uring_sends, &key);
    }
}

/* A polling thread submits some time after the program did, so it has no stamp to give a send. */
static __always_inline void uring_submitted(struct target *target, struct thread *thread,
                                            const struct io_kiocb *request)
{
    struct uring_key key = uring_key(target, request);
    struct uring_send open = {0};

    uring_note_issued(target, thread);
    thread->ring = BPF_CORE_READ(request, ctx);

    bool is_tcp = request_is(request, URING_SENDS | URING_RECEIVES) &&
                  channel_of_file(request_file(request), &open.send.channel) &&
                  open.send.channel.kind == CHANNEL_TCP;

    if (is_tcp && request_is(request, URING_RECEIVES)) {
        struct uring_key earlier_use = work_key(target, request);

        bpf_map_delete_elem(&uring_copies, &earlier_use);
        uring_note_receiver(target);
    }
    if (is_tcp && !in_uring_worker() && request_is(request, URING_SENDS) &&
        tcp_send_begin(target, &thread->sighting, &open.send, request_call_id(request))) {
        open.issued_seq = open.send.seq;
        open.is_silent = request_flags(request) & URING_SKIP_SUCCESS;
        if (bpf_map_update_elem(&uring_sends, &key, &open, BPF_ANY))
            count_untracked();
        thread->last_request = (__u64)request;
    } else {
        /* A send that asked for no completion may leave its entry to the next use of the request. */
        bpf_map_delete_elem(&uring_sends, &key);
    }
}

static __always_inline void uring_send_completed(struct target *target, struct thread *thread,
                                                 const struct io_kiocb *request, __u32 length)
{
    struct uring_key key = uring_key(target, request);
    struct uring_send *open = bpf_map_lookup_elem(&uring_sends, &key);

    if (!open) {
        struct channel channel;

        /* Its entry was pushed out, or it was submitted before the attach. */
        if (length && !in_uring_worker() && channel_of_file(BPF_CORE_READ(request, file), &channel) &&
            channel.kind == CHANNEL_TCP)
            count_untracked();
        return;
    }

    __u32 next_seq = open->issued_seq;

    if (length && next_seq - open->send.seq != length)
        next_seq = tcp_write_seq(open->send.channel.sk);
    tcp_send_end(target, &thread->sighting, &open->send, (__u64)request_call_id(request) << 32 | length,
                 next_seq);
    bpf_map_delete_elem(&uring_sends, &key);
}

static __always_inline void uring_note_copy(const struct target *target, const struct thread *thread)
{
    struct uring_key key = copy_key(target, thread->copied_from);
    struct uring_copy copy = {.copied_seq = thread->copied_seq};

    if (bpf_map_update_elem(&uring_copies, &key, &copy, BPF_ANY))
        count_untracked();
}

/* The receive is of the thread's ring. `request` may be NULL. */
static __noinline void uring_hold_receive(struct target *target, struct thread *thread,
                                          const struct channel *channel, __u32 length,
                                          const struct io_kiocb *request)
{
    const struct io_ring_ctx *ring = thread->ring;
    struct uring_key key = work_key(target, request);
    struct uring_copy *copy = bpf_map_lookup_elem(&uring_copies, &key);

    if (!copy) {
        key = copy_key(target, channel->sk);
        copy = bpf_map_lookup_elem(&uring_copies, &key);
    }

    bool peeked = request_peeks(request);
    bool is_numbered =
        channel->kind == CHANNEL_TCP && !tcp_is_layered(channel->sk) && !(peeked && peek_may_skip(channel));

    if (!is_numbered || !copy) {
        if (is_numbered)
            count_untracked();
        emit_unplaced_receive(target, &thread->sighting, channel, length);
        return;
    }

    struct uring_copy latest = *copy;

    copy->completed = true;
    tcp_sight(&thread->sighting, channel);
    thread->sighting.numbers.receive_seq = latest.copied_seq - (peeked ? 0 : length);

    __u64 endpoint = endpoint_id(target, &thread->sighting, NULL);
    struct completion_record *record =
        endpoint ? record_try_reserve(target, SOCKET_COMPLETION, sizeof(*record), 0) : NULL;

    if (!record) {
        count_lost(target);
        return;
    }
    record->endpoint = endpoint;
    record->ring = uring_head_address(ring);
    record->copied_seq = latest.copied_seq;
    record->peeked = peeked;
    record->shares_copy = latest.completed;
    record->length = length;
    record->number = BPF_CORE_READ(ring, cached_cq_tail);
    record_submit(&record->header);
    uring_note_receiver(target);
    uring_watch(target, (__u64)ring, false);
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
        uring_hold_receive(target, thread, &channel, result, request);
    }
}

static __always_inline void uring_enter_returned(struct target *target, struct thread *thread, long result)
{
    const struct pt_regs___call *registers = current_registers();
    __u32 awaited = registers->dx, flags = registers->r10;

    uring_note_issued(target, thread);
    if (result >= 0 && !(flags & URING_ENTER_BY_INDEX)) {
        const struct file *file = file_of_fd((int)registers->di);

        thread->ring = BPF_CORE_READ(file, private_data);
    }
    if (thread->ring)
        uring_watch(target, (__u64)thread->ring, flags & URING_ENTER_GETEVENTS && awaited);
}
