/* Finds the two ends of a TCP connection. Addresses alone do not prove it, since ports are reused, namespaces
 * repeat addresses and NAT rewrites them; the sequence numbers of both directions must agree too. A zeroed
 * pairing is empty. */
#pragma once

#include "order/recent.h"
#include "order/sockets.h"

struct tcp_pairing {
    /* For sockets that have no peer yet: (a send's first byte, the next byte to read then) → the socket. */
    struct recent by_sequence;
};

void tcp_note_send(struct tcp_pairing *pairing, struct socket *socket, const struct message *send);

/* Returns the socket's next sequence number to write, for the query. */
uint32_t tcp_note_receive(struct socket *socket, const struct message *receive);

/* The socket that sent what the query receives, or NULL if that is not certain yet. */
struct socket *tcp_find_peer(struct tcp_pairing *pairing, struct socket_table *table,
                             const struct sent_pool *pool, struct socket *socket, const struct query *query);
