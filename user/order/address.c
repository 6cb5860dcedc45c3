#include "order/address.h"

#include "base/hash.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

enum {
    V4_OFFSET = 12,
    FIRST_EPHEMERAL_PORT = 32768
};

static struct in6_addr ip_of(const struct address *address)
{
    struct in6_addr ip;

    memcpy(&ip, address->ip, sizeof(ip));
    return ip;
}

static bool is_v4(const struct address *address)
{
    struct in6_addr ip = ip_of(address);

    return IN6_IS_ADDR_V4MAPPED(&ip);
}

static bool is_any(const struct address *address)
{
    struct in6_addr ip = ip_of(address);

    return is_v4(address) ? !ip.s6_addr32[3] : IN6_IS_ADDR_UNSPECIFIED(&ip);
}

bool address_is_loopback(const struct address *address)
{
    struct in6_addr ip = ip_of(address);

    return is_v4(address) ? address->ip[V4_OFFSET] == IN_LOOPBACKNET : IN6_IS_ADDR_LOOPBACK(&ip);
}

bool address_fits(const struct address *a, const struct address *b)
{
    return (!a->port || !b->port || a->port == b->port) &&
           (is_any(a) || is_any(b) || !memcmp(a->ip, b->ip, sizeof(a->ip)));
}

uint64_t address_hash(const struct address *address)
{
    return hash_pair(hash_bytes(address->ip, sizeof(address->ip)), address->port);
}

void address_name_peer(const struct endpoint *endpoint, char *name, size_t size)
{
    const struct address *remote = &endpoint->remote;
    const char *protocol = endpoint->transport == TRANSPORT_TCP ? "tcp" : "udp";
    char ip[INET6_ADDRSTRLEN] = "";

    if (endpoint->transport != TRANSPORT_TCP && endpoint->transport != TRANSPORT_UDP) {
        snprintf(name, size, "%s%s%s", endpoint->transport == TRANSPORT_PIPE ? "pipe" : "unix",
                 endpoint->name ? " " : "", endpoint->name ? endpoint->name : "");
        return;
    }
    inet_ntop(is_v4(remote) ? AF_INET : AF_INET6, remote->ip + (is_v4(remote) ? V4_OFFSET : 0), ip,
              sizeof(ip));
    if (remote->port >= FIRST_EPHEMERAL_PORT && endpoint->local.port < FIRST_EPHEMERAL_PORT)
        snprintf(name, size, "%s %s (client of port %u)", protocol, ip, endpoint->local.port);
    else
        snprintf(name, size, is_v4(remote) ? "%s %s:%u" : "%s [%s]:%u", protocol, ip, remote->port);
}
