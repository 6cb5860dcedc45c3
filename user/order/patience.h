/* How long the order waits for a send, and how long it remembers one. Both bound its memory, and neither
 * changes an answer while epsilon is within their limits: a send that comes later contradicts epsilon, and an
 * edge from an older one is implied by the clocks. */
#pragma once

#include "base/nanos.h"
#include "order/order.h"

#include <sys/param.h>

struct patience {
    int64_t named_ns, socket_ns; /* negative if the send, stamped on the same clock, must have come already */
    int64_t start_ns;            /* for a start, to learn what its process had received before */
    int64_t memory_ns;
};

static inline struct patience patience_for(const struct order_options *options, bool several_clocks)
{
    /* Live, whatever waits holds up every finding, so "any skew" is taken to be no more than NTP leaves. */
    int64_t epsilon_ns = options->live && options->epsilon_ns == TIME_MAX ? 2 * SECOND : options->epsilon_ns;
    int64_t socket_ns = MIN(epsilon_ns, 60 * SECOND) + (options->live ? 100 * MILLISECOND : SECOND);
    int64_t named_ns = options->live ? socket_ns : MIN(epsilon_ns, 3600 * SECOND) + 10 * SECOND;

    return (struct patience){
        .named_ns = several_clocks || !options->live ? named_ns : -1,
        .socket_ns = several_clocks ? socket_ns : -1,
        .start_ns = options->live ? MIN(socket_ns, SECOND) : socket_ns,
        .memory_ns = MIN(options->epsilon_ns, 60 * SECOND) + 3 * SECOND,
    };
}
