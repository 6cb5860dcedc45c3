/* The endpoints that the probes have described, and the links between local ones. Both are forgotten when
 * idle, so the table does not grow with time. A pointer into it is valid until the next call that adds. */
#pragma once

#include "base/array.h"
#include "base/map.h"
#include "capture/socket_link.h"
#include "socket_record.h"
#include "trace/event.h"

struct known_endpoint {
    uint64_t probe_id;
    struct endpoint endpoint; /* owns its name */
    struct local_link link;
    int64_t used_ns;
    uint32_t inode;
    uint16_t traits;     /* enum endpoint_trait */
    uint32_t open_sends; /* TCP */
};

struct known_link {
    uint64_t key;
    uint32_t writer_inode, reader_inode;
    int64_t used_ns;
    struct link link;
};

/* Set the first two fields, and leave the rest zeroed. */
struct endpoint_table {
    uint64_t recorder_uid, boot_hash;

    ARRAY(struct known_endpoint) endpoints;
    ARRAY(struct known_link) links;
    struct map endpoint_by_id, link_by_key;
    struct map drained_writers; /* datagram sockets, by inode, that have been seen with nothing unread */
    uint64_t next_position;     /* a link that was forgotten must not use its positions again */
    int64_t swept_ns;
};

void endpoint_table_describe(struct endpoint_table *table, const struct endpoint_record *record);

/* NULL if it was never described. */
struct known_endpoint *endpoint_table_find(struct endpoint_table *table, uint64_t probe_id, int64_t now_ns);

/* The link of an endpoint of a pipe or a Unix socket. `reader` is its inode, or 0 if unknown. */
struct link *endpoint_table_link(struct endpoint_table *table, const struct known_endpoint *known,
                                 uint32_t reader);

/* NULL if it has been forgotten. */
struct link *endpoint_table_find_link(const struct endpoint_table *table, uint64_t key);

/* Once a socket's datagrams have all been read, every later one is seen, whichever name it is for. */
void endpoint_table_note_sender(struct endpoint_table *table, const struct known_endpoint *known,
                                uint32_t queued);

void endpoint_table_forget_idle(struct endpoint_table *table, int64_t now_ns);
void endpoint_table_free(struct endpoint_table *table);

/* Fills in the addresses and the scope. */
void endpoint_set_tuple(struct endpoint *endpoint, const struct ip_tuple *tuple, uint64_t boot_hash);

static inline bool endpoint_is_ip(const struct endpoint *endpoint)
{
    return endpoint->transport == TRANSPORT_TCP || endpoint->transport == TRANSPORT_UDP;
}
