/* An event once it has its place: a stamp on the chosen clock, a number in its process, and its sender. */
#pragma once

#include "trace/source.h"

#include <stddef.h>

/* The send that a receive depends on. */
struct origin {
    uint32_t process; /* ID_NONE if the step receives nothing, or its send is not known */
    uint64_t index;
    struct stamp stamp;
    int64_t t_ns; /* its own reading of its clock, if its process has one */
};

struct step {
    const struct event *event;
    uint64_t index;     /* 1 for a process's first event: the k of the snapshots that end with it */
    struct stamp stamp; /* on the chosen clock; never falls within a process */
    struct stamp hlc;   /* merged along the edges */
    struct origin origin;
};

/* Steps come in a causal order: each process's in its own order, and a send before its receives. That is not
 * quite the order of their stamps. The pointers stay valid until the next batch is asked for. */
struct step_batch {
    const struct step *steps;
    size_t step_count;
    const struct doubt *doubts;
    size_t doubt_count;
    const struct packet *packets;
    size_t packet_count;
    /* No later step has an l below this. Steps at or above it may have come already. TIME_MAX in the last. */
    int64_t watermark_ns;
};
