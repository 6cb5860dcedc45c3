/* The tutorial's program: two nodes that take turns to lead, by the clock.
 *
 *     lease 0|1 [handover]
 *
 * With "handover", a node also waits until the other has said that it stepped down. */
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum {
    LEASE_MS = 200,
    GUARD_MS = 20,
};

volatile bool is_leader;

void set_leader(bool leading);

__attribute__((noinline)) void set_leader(bool leading)
{
    is_leader = leading;
}

/* Leases are numbered from the epoch, and node 0 has the even ones. */
static long next_lease(int node)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);

    long lease = (now.tv_sec * 1000 + now.tv_nsec / 1000000) / LEASE_MS + 1;

    return lease + (lease % 2 != node);
}

static void sleep_until(long ms)
{
    clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &(struct timespec){ms / 1000, ms % 1000 * 1000000}, NULL);
}

static int meet(int node)
{
    struct sockaddr_un place = {AF_UNIX, "lease.sock"};
    const struct sockaddr *address = (const struct sockaddr *)&place;
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    if (node == 1) {
        while (connect(fd, address, sizeof(place)))
            usleep(10000);
        return fd;
    }
    unlink(place.sun_path);
    return bind(fd, address, sizeof(place)) || listen(fd, 1) ? -1 : accept(fd, NULL, NULL);
}

int main(int argc, char **argv)
{
    int node = argc > 1 && !strcmp(argv[1], "1");
    bool handover = argc > 2 && !strcmp(argv[2], "handover");
    int peer = handover ? meet(node) : 0;
    char released = 'R';

    if (peer < 0) {
        perror("lease.sock");
        return 1;
    }
    for (bool first = node == 0;; first = false) {
        long begins_ms = next_lease(node) * LEASE_MS;

        sleep_until(begins_ms);
        if (handover && !first && recv(peer, &released, 1, 0) != 1)
            return 0;
        set_leader(true);
        sleep_until(begins_ms + LEASE_MS - GUARD_MS);
        set_leader(false);
        if (handover && send(peer, &released, 1, MSG_NOSIGNAL) != 1)
            return 0;
    }
}
