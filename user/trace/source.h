/* Where events come from: probes, a recording, trace lines, the simulator or a server. A source promises:
 *
 * - Events come sorted by `order_ns`, and each process's in that process's order. All events of a process
 *   come from one source, unless the catalog says that it is continued.
 * - No later event has an `order_ns` below a batch's watermark. A live source that has nothing to say still
 *   gives empty batches with a rising watermark, at least ten times a second.
 * - Whatever a batch refers to is in the catalog by then, and each variable that it sets is declared,
 *   with its kinds.
 * - A doubt comes no later than the batch whose watermark passes its beginning, where that can be known.
 * - Damage is a doubt, not an error: what can still be read is read. */
#pragma once

#include "base/error.h"
#include "trace/catalog.h"
#include "trace/doubt.h"
#include "trace/event.h"

#include <stddef.h>

/* The header of a target's packet, seen at an interface. It is not an event of any process. */
struct packet {
    int64_t t_ns;
    uint32_t recorder;
    bool outgoing;
    struct message message; /* numbered as a send or a receive of that endpoint would be */
};

/* Everything in it stays valid until the next read from the same source. */
struct batch {
    const struct event *events;
    size_t event_count;
    const struct doubt *doubts;
    size_t doubt_count;
    const struct clock_sample *clock_samples;
    size_t clock_sample_count;
    const struct packet *packets;
    size_t packet_count;
    int64_t watermark_ns;
};

enum source_status {
    SOURCE_END,   /* there will be nothing more */
    SOURCE_BATCH, /* the batch is filled in */
    SOURCE_WAIT,  /* live sources only: read again when `fd` is readable, or in a few milliseconds */
};

/* Embedded in each implementation. */
struct source {
    /* Returns a source_status, or a negative errno. Never blocks on a live source. */
    int (*read)(struct source *source, struct batch *batch, struct error *error);
    void (*free)(struct source *source);
    const char *name; /* for messages: a file or a host, never a secret */
    int fd;           /* -1 if there is nothing to poll */
};

static inline int source_read(struct source *source, struct batch *batch, struct error *error)
{
    *batch = (struct batch){0};
    return source->read(source, batch, error);
}

static inline void source_free(struct source *source)
{
    if (source)
        source->free(source);
}
