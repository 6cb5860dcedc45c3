/* The calls that messenger.py cannot make from Python, as a library. They move zeros. */
#include <liburing.h>
#include <stdbool.h>
#include <sys/socket.h>

enum {
    BATCH_MAX = 8,
    BUFFER_GROUP = 1,
    PROVIDED_SIZE = 64,
};

void mark(int value);
int move_many(bool sending, int fd, unsigned count, unsigned size);
int ring_open(int fd, unsigned setup_flags);
void ring_queue(int opcode, int fd, unsigned size, unsigned flags);
void ring_queue_peek(int fd, unsigned size);
void ring_queue_multishot(int fd);
int ring_submit(unsigned wait_count);
int ring_poll(void);
unsigned ring_ready(void);
int ring_reap(void);

static char bytes[BATCH_MAX][4096];
static struct io_uring ring;

/* A place for a variable's probe. */
void mark(int value)
{
    __asm__ volatile("" : : "r"(value) : "memory");
}

/* sendmmsg or recvmmsg, of `count` messages of `size` bytes. */
int move_many(bool sending, int fd, unsigned count, unsigned size)
{
    struct mmsghdr messages[BATCH_MAX];
    struct iovec vectors[BATCH_MAX];

    for (size_t i = 0; i < BATCH_MAX; i++) {
        vectors[i] = (struct iovec){bytes[i], size};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &vectors[i], .msg_iovlen = 1}};
    }
    return sending ? sendmmsg(fd, messages, count, 0) : recvmmsg(fd, messages, count, 0, NULL);
}

/* `fd` becomes registered file 0. */
int ring_open(int fd, unsigned setup_flags)
{
    int status = io_uring_queue_init(2 * BATCH_MAX, &ring, setup_flags);

    return status ? status : io_uring_register_files(&ring, &fd, 1);
}

void ring_queue(int opcode, int fd, unsigned size, unsigned flags)
{
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);

    io_uring_prep_rw(opcode, entry, fd, bytes[0], size, 0);
    io_uring_sqe_set_flags(entry, flags);
}

void ring_queue_peek(int fd, unsigned size)
{
    io_uring_prep_recv(io_uring_get_sqe(&ring), fd, bytes[0], size, MSG_PEEK);
}

/* Two requests, of which the first completes at once. */
void ring_queue_multishot(int fd)
{
    io_uring_prep_provide_buffers(io_uring_get_sqe(&ring), bytes, PROVIDED_SIZE, BATCH_MAX, BUFFER_GROUP, 0);

    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);

    io_uring_prep_recv_multishot(entry, fd, NULL, 0, 0);
    io_uring_sqe_set_flags(entry, IOSQE_BUFFER_SELECT);
    entry->buf_group = BUFFER_GROUP;
}

int ring_submit(unsigned wait_count)
{
    return io_uring_submit_and_wait(&ring, wait_count);
}

/* Has the kernel post the completions that it has, and waits for none. */
int ring_poll(void)
{
    return io_uring_get_events(&ring);
}

unsigned ring_ready(void)
{
    return io_uring_cq_ready(&ring);
}

/* Consumes one completion, and gives its result. */
int ring_reap(void)
{
    struct io_uring_cqe *completion;
    int status = io_uring_wait_cqe(&ring, &completion);

    if (status)
        return status;
    status = completion->res;
    io_uring_cqe_seen(&ring, completion);
    return status;
}
