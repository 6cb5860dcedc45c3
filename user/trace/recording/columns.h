/* The payload of an event block: the first `order_ns`, then columns, each behind its length. A reader skips
 * columns after those that it knows.
 *
 * What recurs is stored once a block. An endpoint is in the block's own table. So is each shape: a process
 * with flags, a site and a list of variables. An event is then its shape's number, a time, and the
 * differences of its values and positions from the last ones, and the reader checks numbers against the
 * catalog once a shape. A key or a string is spelt out where the block first has it, and numbered from then
 * on. */
#pragma once

#include "trace/recording/entries.h"

/* In the order stored. */
enum column {
    COLUMN_ENDPOINTS,
    COLUMN_SHAPES,
    COLUMN_KINDS,    /* each event's shape */
    COLUMN_ORDER,    /* the step from the previous `order_ns` */
    COLUMN_T,        /* t - order_ns */
    COLUMN_L,        /* hlc.l - order_ns */
    COLUMN_C,        /* hlc.c */
    COLUMN_VALUES,   /* assignments, and counts of lost events */
    COLUMN_MESSAGES, /* endpoint, position, length */
    COLUMN_PACKETS,
    COLUMN_ENDPOINT_DETAILS, /* missing from the first release's blocks */
    COLUMN_COUNT
};

enum direction {
    DIRECTION_SEND,
    DIRECTION_RECEIVE,
    DIRECTION_PACKET_OUT,
    DIRECTION_PACKET_IN,
    DIRECTION_COUNT
};

/* Where an endpoint's next messages and packets are expected to be. */
struct expectation {
    uint64_t positions[DIRECTION_COUNT];
};

/* UDP's tokens are random, and are stored whole, so that the compressor finds the two that are equal. */
static inline uint64_t position_after(const struct message *message)
{
    enum transport transport = message->endpoint->transport;

    return transport == TRANSPORT_UDP
               ? 0
               : message->position + (transport == TRANSPORT_NAMED ? 1 : message->length);
}

/* Added to the number of a shape's variable. */
enum form {
    FORM_KEYED = CATALOG_VARIABLES_MAX,
    FORM_TEXT = 2 * CATALOG_VARIABLES_MAX,
};

/* A variable of a shape, with the integer that the shape last gave it. */
struct member {
    int64_t value;
    uint32_t variable, form;
};

/* A shape's members are a slice of a pool. */
struct slice {
    uint32_t first, count;
};

/* A zeroed one is empty. */
struct packer {
    struct bytes columns[COLUMN_COUNT];
    size_t event_count, packet_count;
    int64_t first_ns, last_ns, last_packet_ns;
    struct map endpoint_numbers, shape_numbers;
    ARRAY(struct expectation) expectations;
    ARRAY(struct slice) shapes;
    ARRAY(struct member) pool;
    struct names texts;
};

/* `order_ns` stands in for the event's own, and must not fall. */
void packer_add_event(struct packer *packer, const struct event *event, int64_t order_ns);
void packer_add_packet(struct packer *packer, const struct packet *packet);
bool packer_full(const struct packer *packer);

/* Adds the payload, which is empty if the packer is, and empties the packer. */
void packer_take(struct packer *packer, struct bytes *payload);
void packer_free(struct packer *packer);

enum {
    UNPACKED_EVENTS_MAX = 256,
    UNPACKED_ASSIGNMENTS_FULL = 1024,
};

/* A zeroed one has nothing left. */
struct unpacker {
    struct cursor columns[COLUMN_COUNT];
    int64_t order_ns, watermark_ns;
    /* Something in the block was malformed, or not in the catalog, and was left out. */
    bool faulty;

    ARRAY(struct endpoint) endpoints;
    ARRAY(struct expectation) expectations;
    ARRAY(struct shape {
        uint32_t process; /* ID_NONE if its events are to be left out */
        uint32_t site;
        uint16_t flags;
        struct slice assignments;
    }) shapes;
    ARRAY(struct member) pool;
    ARRAY(const char *) texts;
    bool has_keys; /* some shape does */
    ARRAY(struct packet) packets;

    struct event events[UNPACKED_EVENTS_MAX];
    uint32_t first_values[UNPACKED_EVENTS_MAX]; /* where in the pool each event's slice begins */
    struct assignment assignments[UNPACKED_ASSIGNMENTS_FULL + EVENT_ASSIGNMENTS_MAX];
};

/* Reads the tables and the packets. The events must lie from `floor_ns` to `watermark_ns`. The payload's
 * bytes must stay until the last of them has been used. */
void unpacker_open(struct unpacker *unpacker, struct cursor payload, const struct legend *legend,
                   int64_t floor_ns, int64_t watermark_ns);

/* Fills `events` with the next few, and returns how many. */
size_t unpacker_next(struct unpacker *unpacker);

static inline bool unpacker_has_more(const struct unpacker *unpacker)
{
    return unpacker->columns[COLUMN_KINDS].at != unpacker->columns[COLUMN_KINDS].end;
}

void unpacker_free(struct unpacker *unpacker);
