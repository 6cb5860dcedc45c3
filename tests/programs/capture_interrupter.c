/* Keeps the processor argv[1] busy with a Unix socket, and sends datagrams over the loopback from argv[2]. If
 * those are steered to the first processor, they interrupt probes that they need themselves. */
#include <netinet/in.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/socket.h>

struct echo {
    int processor, sender, receiver;
};

static void *echo_for_ever(void *argument)
{
    const struct echo *echo = argument;
    cpu_set_t processors;
    char byte = 0;

    CPU_ZERO(&processors);
    CPU_SET(echo->processor, &processors);
    if (sched_setaffinity(0, sizeof(processors), &processors))
        abort();
    while (send(echo->sender, &byte, 1, 0) == 1 && recv(echo->receiver, &byte, 1, 0) == 1)
        continue;
    abort();
}

int main(int argc, char **argv)
{
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct sockaddr *address = (struct sockaddr *)&own;
    socklen_t size = sizeof(own);
    int udp = socket(AF_INET, SOCK_DGRAM, 0), pair[2];
    pthread_t thread;

    if (argc != 3 || udp < 0 || bind(udp, address, size) || getsockname(udp, address, &size) ||
        connect(udp, address, size) || socketpair(AF_UNIX, SOCK_DGRAM, 0, pair))
        return 1;

    struct echo local = {(int)strtol(argv[1], NULL, 10), pair[0], pair[1]};
    struct echo looped = {(int)strtol(argv[2], NULL, 10), udp, udp};

    if (pthread_create(&thread, NULL, echo_for_ever, &local))
        return 1;
    echo_for_ever(&looped);
}
