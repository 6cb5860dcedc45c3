/* One host's member of a token ring, driven line by line. It answers each line with "ok" when it is done.
 *
 *   listen PORT | accept | connect ADDRESS PORT    the last two make links, numbered from 0
 *   lead FROM TO LAPS | relay FROM TO LAPS         passes the token; the leader has it first and last
 *   hold                                           takes the token up before leading
 *   slot N                                         sets `slot`, and tells nobody
 *   count N                                        sets `step` N times, counting on from before */
#include <hlctrace.h>

#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LINKS_MAX = 8
};

struct node {
    int listener;
    int links[LINKS_MAX];
    int link_count;
    long step;
};

static int must(int result, const char *what)
{
    if (result < 0)
        err(1, "%s", what);
    return result;
}

static const char *next_word(void)
{
    const char *word = strtok(NULL, " \n");

    if (!word)
        errx(1, "a word is missing");
    return word;
}

static long next_number(void)
{
    return strtol(next_word(), NULL, 10);
}

static void add_link(struct node *node, int link)
{
    must(setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), "setsockopt");
    node->links[node->link_count++ % LINKS_MAX] = link;
}

static void open_socket(struct node *node, const char *peer)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)next_number())};
    int made = must(socket(AF_INET, SOCK_STREAM, 0), "socket");

    if (peer) {
        must(inet_pton(AF_INET, peer, &address.sin_addr) - 1, "inet_pton");
        must(connect(made, (struct sockaddr *)&address, sizeof(address)), "connect");
        add_link(node, made);
    } else {
        must(bind(made, (struct sockaddr *)&address, sizeof(address)), "bind");
        must(listen(made, LINKS_MAX), "listen");
        node->listener = made;
    }
}

static void pass_token(const struct node *node, int leads)
{
    int from = node->links[next_number() % LINKS_MAX];
    int to = node->links[next_number() % LINKS_MAX];
    char token = 't';

    for (long laps = next_number(); laps > 0; laps--) {
        if (!leads)
            must((int)read(from, &token, 1) - 1, "read");
        HLCTRACE_SET(token, 1);
        HLCTRACE_SET(token, 0);
        must((int)write(to, &token, 1), "write");
        if (leads)
            must((int)read(from, &token, 1) - 1, "read");
    }
}

static void obey(struct node *node, const char *verb)
{
    if (!strcmp(verb, "listen") || !strcmp(verb, "connect")) {
        open_socket(node, *verb == 'c' ? next_word() : NULL);
    } else if (!strcmp(verb, "accept")) {
        add_link(node, must(accept(node->listener, NULL, NULL), "accept"));
    } else if (!strcmp(verb, "lead") || !strcmp(verb, "relay")) {
        pass_token(node, *verb == 'l');
    } else if (!strcmp(verb, "hold")) {
        HLCTRACE_SET(token, 1);
    } else if (!strcmp(verb, "slot")) {
        long slot = next_number();

        HLCTRACE_SET(slot, slot);
    } else if (!strcmp(verb, "count")) {
        for (long left = next_number(); left > 0; left--) {
            node->step++;
            HLCTRACE_SET(step, node->step);
        }
    } else {
        errx(1, "no verb '%s'", verb);
    }
}

int main(void)
{
    struct node node = {.listener = -1};

    for (char line[128]; fgets(line, sizeof(line), stdin);) {
        const char *verb = strtok(line, " \n");

        if (verb)
            obey(&node, verb);
        puts("ok");
        fflush(stdout);
    }
    return 0;
}
