/* One of two hosts: "messenger_pair first ADDRESS" listens there, and "messenger_pair second ADDRESS"
 * connects. They pass a token to and fro, and then each takes a time slot by its own clock, with no message
 * between. */
#include <arpa/inet.h>
#include <err.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    PORT = 7000,
    ROUNDS = 200,
    SLOT_GAP_SECONDS = 3,
};

__attribute__((noinline, used)) static void set_token(int value)
{
    __asm__ volatile("# token" : : "r"(value) : "memory");
}

__attribute__((noinline, used)) static void set_slot(int value)
{
    __asm__ volatile("# slot" : : "r"(value) : "memory");
}

static int meet(bool first, const char *host)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(PORT)};
    const struct sockaddr *place = (const struct sockaddr *)&address;
    int fd = socket(AF_INET, SOCK_STREAM, 0), yes = 1;

    if (fd < 0 || inet_pton(AF_INET, host, &address.sin_addr) != 1)
        errx(2, "cannot make a socket for %s", host);
    if (!first) {
        while (connect(fd, place, sizeof(address)))
            usleep(100000);
        return fd;
    }
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) || bind(fd, place, sizeof(address)) ||
        listen(fd, 1))
        err(2, "cannot listen");
    return accept(fd, NULL, NULL);
}

static void give(int fd, int64_t word)
{
    if (write(fd, &word, sizeof(word)) != sizeof(word))
        err(2, "write");
}

static int64_t take(int fd)
{
    int64_t word;

    if (recv(fd, &word, sizeof(word), MSG_WAITALL) != sizeof(word))
        err(2, "recv");
    return word;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: messenger_pair first|second ADDRESS");

    bool first = !strcmp(argv[1], "first");
    int fd = meet(first, argv[2]);
    struct timespec slot = {0};

    for (int round = 0; round < ROUNDS; round++) {
        if (!first)
            slot.tv_sec = take(fd) + SLOT_GAP_SECONDS;
        set_token(1);
        set_token(0);
        if (first)
            slot.tv_sec = time(NULL) + 1;
        give(fd, slot.tv_sec);
        if (first)
            take(fd);
    }
    clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &slot, NULL);
    set_slot(1);
    set_slot(0);
    give(fd, 0);
    take(fd);
    return 0;
}
