#include "capture/socket_table.h"

#include "base/hash.h"
#include "base/nanos.h"

#include <sys/param.h>

/* Well past the life of a description, so the probes describe an endpoint again before they next name it. */
#define IDLE_NS (4 * ENDPOINT_DESCRIPTION_LIFE_NS)

/* Forgetting a link loses the edges of its unread bytes, so this many are kept however idle they are. */
enum {
    LINKS_ALWAYS_KEPT = 1 << 14,
    DRAINED_WRITERS_MAX = 1 << 16,
};

static enum transport transport_of(enum channel_kind kind)
{
    switch (kind) {
    case CHANNEL_UDP:
        return TRANSPORT_UDP;
    case CHANNEL_UNIX_STREAM:
        return TRANSPORT_UNIX_STREAM;
    case CHANNEL_UNIX_DATAGRAM:
        return TRANSPORT_UNIX_DATAGRAM;
    case CHANNEL_PIPE:
        return TRANSPORT_PIPE;
    default:
        return TRANSPORT_TCP;
    }
}

void endpoint_set_tuple(struct endpoint *endpoint, const struct ip_tuple *tuple, uint64_t boot_hash)
{
    memcpy(endpoint->local.ip, tuple->local, sizeof(endpoint->local.ip));
    memcpy(endpoint->remote.ip, tuple->remote, sizeof(endpoint->remote.ip));
    endpoint->local.port = tuple->local_port;
    endpoint->remote.port = tuple->remote_port;
    endpoint->scope = hash_pair(boot_hash, tuple->network);
}

static char *unix_name(const char name[UNIX_NAME_SIZE])
{
    if (name[0])
        return xstrndup(name, strnlen(name, UNIX_NAME_SIZE));
    return name[1] ? xasprintf("@%.*s", UNIX_NAME_SIZE - 1, name + 1) : NULL;
}

void endpoint_table_describe(struct endpoint_table *table, const struct endpoint_record *record)
{
    if (endpoint_table_find(table, record->endpoint, record->header.stamp.t_ns))
        return;

    struct known_endpoint known = {
        .probe_id = record->endpoint,
        .endpoint = {.id = hash_pair(table->recorder_uid, record->endpoint),
                     .transport = transport_of(record->identity.kind),
                     .first_send_seq = record->first.send_seq,
                     .first_receive_seq = record->first.receive_seq,
                     .send_origin = record->first.send_origin,
                     .receive_origin = record->first.receive_origin,
                     .flags = record->identity.traits & ENDPOINT_LOOPED ? ENDPOINT_ON_LOOPBACK : 0},
        .inode = record->identity.inode,
        .traits = record->identity.traits,
        .used_ns = record->header.stamp.t_ns,
    };

    if (endpoint_is_ip(&known.endpoint)) {
        endpoint_set_tuple(&known.endpoint, &record->identity.ip, table->boot_hash);
    } else {
        uint64_t key = record->identity.link.key;
        uint64_t link = key ? hash_pair(table->recorder_uid, key) | 1 : 0;

        known.link = record->identity.link;
        known.endpoint.scope = table->boot_hash;
        known.endpoint.flags = ENDPOINT_RESOLVED;
        known.endpoint.name = unix_name(record->name);
        *(known.link.sending ? &known.endpoint.send_link : &known.endpoint.receive_link) = link;
    }
    map_put(&table->endpoint_by_id, known.probe_id, 0, table->endpoints.count);
    ARRAY_PUSH(table->endpoints, known);
}

struct known_endpoint *endpoint_table_find(struct endpoint_table *table, uint64_t probe_id, int64_t now_ns)
{
    uint64_t index = map_get(&table->endpoint_by_id, probe_id, 0);

    if (index == MAP_ABSENT)
        return NULL;

    struct known_endpoint *known = &table->endpoints.items[index];

    known->used_ns = MAX(known->used_ns, now_ns);
    return known;
}

static enum link_kind link_kind_of(const struct known_endpoint *known)
{
    if (known->endpoint.transport != TRANSPORT_UNIX_DATAGRAM)
        return LINK_STREAM;
    return known->traits & ENDPOINT_BY_NAME ? LINK_DATAGRAMS_BY_NAME : LINK_DATAGRAMS;
}

struct link *endpoint_table_find_link(const struct endpoint_table *table, uint64_t key)
{
    uint64_t index = map_get(&table->link_by_key, key, 0);

    return index == MAP_ABSENT ? NULL : &table->links.items[index].link;
}

static bool are_two_sockets(uint32_t inode, uint32_t other)
{
    return inode && other && inode != other;
}

struct link *endpoint_table_link(struct endpoint_table *table, const struct known_endpoint *known,
                                 uint32_t reader)
{
    uint64_t index = map_get(&table->link_by_key, known->link.key, 0);
    uint32_t writer = known->link.writer_inode;

    if (index == MAP_ABSENT) {
        index = table->links.count;
        map_put(&table->link_by_key, known->link.key, 0, index);
        ARRAY_PUSH(table->links, (struct known_link){.key = known->link.key,
                                                     .link = {.kind = link_kind_of(known),
                                                              .next_position = table->next_position}});
    }

    struct known_link *entry = &table->links.items[index];

    /* The kernel has given the memory of a closed socket to a new one. Either end's inode may be unknown. */
    if (are_two_sockets(writer, entry->writer_inode) || are_two_sockets(reader, entry->reader_inode)) {
        link_restart(&entry->link, link_kind_of(known));
        entry->writer_inode = 0;
    }
    if (reader || (writer && !entry->writer_inode))
        entry->reader_inode = reader;
    if (writer)
        entry->writer_inode = writer;
    entry->used_ns = known->used_ns;
    return &entry->link;
}

void endpoint_table_note_sender(struct endpoint_table *table, const struct known_endpoint *known,
                                uint32_t queued)
{
    if (!(known->traits & ENDPOINT_BY_NAME))
        return;
    if (table->drained_writers.count == DRAINED_WRITERS_MAX)
        map_free(&table->drained_writers);
    if (!queued)
        map_put(&table->drained_writers, known->inode, 0, 0);
    else if (map_get(&table->drained_writers, known->inode, 0) != MAP_ABSENT)
        endpoint_table_link(table, known, 0)->measured = true;
}

/* A call may block for longer than a description lives, and its end names the endpoint without one. */
static bool is_in_use(const struct endpoint_table *table, const struct known_endpoint *known)
{
    const struct link *link = endpoint_table_find_link(table, known->link.key);

    return link && (known->link.sending ? link->senders.count : link->readers.count);
}

static void forget_endpoints(struct endpoint_table *table, int64_t before_ns)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (known, table->endpoints) {
        if (known->used_ns >= before_ns || is_in_use(table, known)) {
            map_put(&table->endpoint_by_id, known->probe_id, 0, kept);
            table->endpoints.items[kept++] = *known;
        } else {
            map_remove(&table->endpoint_by_id, known->probe_id, 0);
            free((char *)known->endpoint.name);
        }
    }
    table->endpoints.count = kept;
}

static void forget_links(struct endpoint_table *table, int64_t before_ns)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (entry, table->links) {
        if (entry->used_ns >= before_ns || entry->link.senders.count || entry->link.readers.count) {
            map_put(&table->link_by_key, entry->key, 0, kept);
            table->links.items[kept++] = *entry;
        } else {
            map_remove(&table->link_by_key, entry->key, 0);
            table->next_position = MAX(table->next_position, entry->link.next_position);
            link_free(&entry->link);
        }
    }
    table->links.count = kept;
}

void endpoint_table_forget_idle(struct endpoint_table *table, int64_t now_ns)
{
    if (time_sub(now_ns, table->swept_ns) < ENDPOINT_DESCRIPTION_LIFE_NS)
        return;
    table->swept_ns = now_ns;
    forget_endpoints(table, time_sub(now_ns, IDLE_NS));
    if (table->links.count > LINKS_ALWAYS_KEPT)
        forget_links(table, time_sub(now_ns, IDLE_NS));
}

void endpoint_table_free(struct endpoint_table *table)
{
    ARRAY_FOR_EACH (known, table->endpoints)
        free((char *)known->endpoint.name);
    ARRAY_FOR_EACH (entry, table->links)
        link_free(&entry->link);
    map_free(&table->drained_writers);
    ARRAY_FREE(table->endpoints);
    ARRAY_FREE(table->links);
    map_free(&table->endpoint_by_id);
    map_free(&table->link_by_key);
}
