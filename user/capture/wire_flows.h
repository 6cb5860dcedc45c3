/* Follows the targets' connections on the wire: gives their packets endpoints, drops retransmissions, and
 * notices data that left with no send to account for it. Packets and sends must come in stamp order. */
#pragma once

#include "capture/sockets.h"
#include "socket_record.h"

struct wire_flows;

/* Borrows the options, through whose `warn` it speaks. */
struct wire_flows *wire_flows_new(const struct socket_options *options, uint64_t recorder_uid,
                                  uint64_t boot_hash, uint64_t network);

void wire_flows_note_send(struct wire_flows *flows, const struct message *send, int64_t t_ns);

/* False if the packet has nothing new. The endpoint is valid until the next call. */
bool wire_flows_take(struct wire_flows *flows, const struct packet_record *record, struct message *message);

void wire_flows_forget_idle(struct wire_flows *flows, int64_t now_ns);

/* Gives the totals of what was missed, if anything was. */
void wire_flows_conclude(const struct wire_flows *flows, uint64_t packets_dropped);
void wire_flows_free(struct wire_flows *flows);
