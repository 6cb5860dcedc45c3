#include "messenger_transports.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <netinet/tcp.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

static int reopen(int fd, int flags)
{
    char path[32];

    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    return must(open(path, flags | O_NONBLOCK), path);
}

static void open_pipe(struct channel *channel)
{
    int ends[2];

    must(pipe(ends), "pipe");
    must(fcntl(ends[1], F_SETPIPE_SZ, 2 * BUFFER_SIZE), "F_SETPIPE_SZ");
    channel->in = ends[0];
    channel->out = ends[1];
    channel->impatient_in = reopen(ends[0], O_RDONLY);
    channel->impatient_out = reopen(ends[1], O_WRONLY);
}

static void set_option(int fd, int level, int name, int value)
{
    must(setsockopt(fd, level, name, &value, sizeof(value)), "setsockopt");
}

static void open_pair(struct channel *channel)
{
    int ends[2];

    must(socketpair(AF_UNIX, channel->transport->type, 0, ends), "socketpair");
    channel->in = ends[0];
    channel->out = ends[1];
    set_option(channel->out, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
}

/* The kernel chooses the port, or the abstract name. */
static void open_named(struct channel *channel)
{
    int family = channel->transport->family;
    struct sockaddr_in four = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr_in6 six = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    struct sockaddr_un local = {.sun_family = AF_UNIX};

    channel->in = must(socket(family, channel->transport->type, 0), "socket");
    channel->out = must(socket(family, channel->transport->type, 0), "socket");
    set_option(channel->out, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
    must(family == AF_INET    ? bind(channel->in, &four, sizeof(four))
         : family == AF_INET6 ? bind(channel->in, &six, sizeof(six))
                              : bind(channel->in, &local, sizeof(local.sun_family)),
         "bind");
    channel->to_size = sizeof(channel->to);
    must(getsockname(channel->in, (struct sockaddr *)&channel->to, &channel->to_size), "getsockname");
}

static void open_connected(struct channel *channel)
{
    open_named(channel);
    must(connect(channel->out, (struct sockaddr *)&channel->to, channel->to_size), "connect");
    channel->to_size = 0;
}

static void open_tcp(struct channel *channel)
{
    open_named(channel);

    int door = channel->in;

    must(listen(door, 1), "listen");
    must(connect(channel->out, (struct sockaddr *)&channel->to, channel->to_size), "connect");
    set_option(channel->out, IPPROTO_TCP, TCP_NODELAY, 1);
    channel->in = must(accept(door, NULL, NULL), "accept");
    channel->to_size = 0;
    close(door);
}

static ssize_t send_to_pipe(const struct channel *channel, const uint8_t *bytes, size_t size, uint64_t way)
{
    struct iovec halves[] = {{(void *)bytes, size / 2}, {(void *)bytes, size - size / 2}};

    if (way % 3 == 0)
        return writev(channel->out, halves, 2);
    return write(way % 3 == 1 ? channel->out : channel->impatient_out, bytes, size);
}

static ssize_t receive_from_pipe(const struct channel *channel, uint8_t *bytes, size_t size, uint64_t way)
{
    return read(way % 4 ? channel->in : channel->impatient_in, bytes, size);
}

static ssize_t send_to_socket(const struct channel *channel, const uint8_t *bytes, size_t size, uint64_t way)
{
    struct iovec halves[] = {{(void *)bytes, size / 2}, {(void *)bytes, size - size / 2}};
    struct msghdr message = {.msg_name = channel->to_size ? (void *)&channel->to : NULL,
                             .msg_namelen = channel->to_size,
                             .msg_iov = halves,
                             .msg_iovlen = 2};

    if (way % 3 == 0)
        return sendmsg(channel->out, &message, 0);
    return sendto(channel->out, bytes, size, way % 3 == 1 ? 0 : MSG_DONTWAIT,
                  (const struct sockaddr *)message.msg_name, channel->to_size);
}

static const int receive_flags[] = {0, 0, 0, MSG_DONTWAIT, MSG_PEEK, MSG_WAITALL, MSG_PEEK | MSG_WAITALL};

static ssize_t receive_from_socket(const struct channel *channel, uint8_t *bytes, size_t size, uint64_t way)
{
    return way % 8 < 7 ? recv(channel->in, bytes, size, receive_flags[way % 8])
                       : read(channel->in, bytes, size);
}

static _Thread_local struct io_uring ring;

static struct io_uring_sqe *new_request(void)
{
    if (!ring.sq.sqes) {
        errno = -io_uring_queue_init(4, &ring, 0);
        must(-errno, "io_uring_queue_init");
    }
    return io_uring_get_sqe(&ring);
}

/* Submits and waits, in one call or in two. A signal cancels the request, as it would a system call. */
static ssize_t run_request(struct io_uring_sqe *request, uint64_t way)
{
    struct io_uring_cqe *completion;
    unsigned awaited = 1;
    ssize_t result = -1;

    io_uring_sqe_set_data64(request, 1);
    io_uring_sqe_set_flags(request, way % 4 ? 0 : IOSQE_ASYNC);
    io_uring_submit_and_wait(&ring, way / 4 % 2);
    if (io_uring_wait_cqe(&ring, &completion)) {
        struct io_uring_sqe *cancel = new_request();

        io_uring_prep_cancel64(cancel, 1, 0);
        io_uring_sqe_set_data64(cancel, 0);
        awaited++;
    }
    while (io_uring_cq_ready(&ring) < awaited)
        io_uring_submit_and_wait(&ring, awaited);
    for (; awaited && !io_uring_peek_cqe(&ring, &completion); awaited--) {
        if (completion->user_data && completion->res >= 0)
            result = completion->res;
        io_uring_cqe_seen(&ring, completion);
    }
    /* A completion that was consumed without waiting is noticed at the thread's next call. */
    io_uring_enter(ring.ring_fd, 0, 0, 0, NULL);
    return result;
}

static ssize_t send_to_ring(const struct channel *channel, const uint8_t *bytes, size_t size, uint64_t way)
{
    if (way % 4 == 0)
        return send_to_socket(channel, bytes, size, way / 4);

    struct io_uring_sqe *request = new_request();

    io_uring_prep_send(request, channel->out, bytes, size, way % 4 == 1 ? MSG_WAITALL : 0);
    return run_request(request, way / 4);
}

/* A peek that waits for all is left out: io_uring retries it, and fills the buffer with repeats. */
static ssize_t receive_from_ring(const struct channel *channel, uint8_t *bytes, size_t size, uint64_t way)
{
    if (way % 8 >= 6)
        return receive_from_socket(channel, bytes, size, way / 8);

    struct io_uring_sqe *request = new_request();

    io_uring_prep_recv(request, channel->in, bytes, size, receive_flags[way % 8]);
    return run_request(request, way / 8);
}

const struct transport transports[] = {
    {"pipe", open_pipe, send_to_pipe, receive_from_pipe, AF_UNSPEC, SOCK_STREAM},
    {"unix stream", open_pair, send_to_socket, receive_from_socket, AF_UNIX, SOCK_STREAM},
    {"unix datagram", open_pair, send_to_socket, receive_from_socket, AF_UNIX, SOCK_DGRAM},
    {"unix seqpacket", open_pair, send_to_socket, receive_from_socket, AF_UNIX, SOCK_SEQPACKET},
    {"unix by name", open_named, send_to_socket, receive_from_socket, AF_UNIX, SOCK_DGRAM},
    {"tcp 4", open_tcp, send_to_socket, receive_from_socket, AF_INET, SOCK_STREAM},
    {"tcp 6", open_tcp, send_to_socket, receive_from_socket, AF_INET6, SOCK_STREAM},
    {"tcp uring", open_tcp, send_to_ring, receive_from_ring, AF_INET, SOCK_STREAM},
    {"udp 4", open_named, send_to_socket, receive_from_socket, AF_INET, SOCK_DGRAM},
    {"udp connected", open_connected, send_to_socket, receive_from_socket, AF_INET, SOCK_DGRAM},
    {"udp 6", open_named, send_to_socket, receive_from_socket, AF_INET6, SOCK_DGRAM},
};

const size_t transport_count = sizeof(transports) / sizeof(*transports);
