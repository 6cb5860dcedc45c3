/* Reads the IP and the TCP or UDP header of a packet. The bytes come from the network, and are not trusted.
 */
#pragma once

#include "socket_record.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct wire_packet {
    struct ip_tuple tuple; /* as this host sees it, without the network */
    uint64_t position;     /* TCP: the number of the first byte of data. UDP: the token. */
    uint32_t acknowledged; /* TCP */
    uint32_t length;       /* of the data; never more than the packet has, unless it is a first fragment */
};

/* `size` bytes were captured of `packet_length`. False unless it is TCP with data, or UDP with an IPv4 id. */
bool wire_packet_parse(const uint8_t *bytes, size_t size, uint32_t packet_length, bool outgoing,
                       struct wire_packet *packet);
