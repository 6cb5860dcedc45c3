/* Takes records from the probes, one round at a time, and works out how far they are complete.
 *
 * A round notes the time and then how much of the ring is reserved. Probes stamp after they reserve, so once
 * that much has been read, the noted time is a watermark. libbpf's reader does not tell positions, which is
 * why the ring is read here. Nothing in this file makes a system call. */
#pragma once

#include "capture/chunk.h"
#include "capture/timeline.h"

/* The memory that is shared with the probes. */
struct probe_memory {
    struct settings *settings;
    struct target *targets;
    uint64_t *consumed;
    const uint64_t *reserved;
    const uint8_t *data; /* mapped twice in a row, so that no record wraps */
    size_t ring_bytes;
};

struct ring_mark {
    int64_t t_ns;
    uint64_t position;
};

struct rounds {
    struct probe_memory memory;
    struct timeline timeline;
    struct ring_mark mark;    /* this round's */
    struct ring_mark waiting; /* the oldest that has not been read up to */
    int64_t watermark_ns, latest_ns;
    uint64_t alarms_seen;
    /* Around a step of the clock, stamps are replaced with times in the ring's order. */
    bool unsettled;
    uint64_t made_hlc;
};

/* Also gives the probes their clock. */
void rounds_start(struct rounds *rounds, const struct probe_memory *memory, int64_t clock_offset_ns,
                  const struct clock_reading *reading);

/* A round is these two calls, each with a fresh reading. */
void rounds_collect(struct rounds *rounds, const struct clock_reading *reading, struct chunk *chunk);
void rounds_seal(struct rounds *rounds, const struct clock_reading *reading, struct chunk *chunk);
