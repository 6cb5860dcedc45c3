/* Finds the two ends of a TCP connection. Addresses alone do not prove it, since ports are reused, namespaces
 * repeat addresses and NAT rewrites them; the sequence numbers of both directions must agree too. A zeroed
 * pairing is empty. */
#pragma once

#include "order/recent.h"
#include "order/sockets.h"

struct tcp_pairing {
    /* For sockets that have no peer yet: (a send's first byte, the next byte to read then) → the socket,
     * and likewise for the first bytes of the connection's two directions. */
    struct recent by_sequence, by_origins;
};

void tcp_note_send(struct tcp_pairing *pairing, struct socket *socket, const struct message *send);

/* Returns the socket's next sequence number to write, for the query. */
uint32_t tcp_note_receive(struct socket *socket, const struct event *event);

/* Whether some of what `sender` was seen to write went to another process than the query's, or may have. */
bool tcp_has_other_readers(const struct socket *socket, const struct socket *sender, bool one_recorder);

/* The socket that sent what the query receives, or NULL if that is not certain yet. */
struct socket *tcp_find_peer(struct tcp_pairing *pairing, struct socket_table *table,
                             const struct sent_pool *pool, struct socket *socket, const struct query *query);
