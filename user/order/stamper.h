/* The two clocks of one process. A zeroed stamper stands before the process's first event. */
#pragma once

#include "trace/event.h"

#include <stddef.h>

struct stamper {
    struct stamp physical, hlc;
    bool started;
};

static inline struct stamp stamp_after(struct stamp stamp, struct stamp earlier)
{
    return stamp_before(earlier, stamp) ? stamp
                                        : (struct stamp){earlier.l, earlier.c + (earlier.c != UINT64_MAX)};
}

/* The event's own reading of the time. */
static inline int64_t event_time(const struct event *event)
{
    return event->flags & EVENT_HAS_T ? event->t_ns : event->hlc.l;
}

/* Moves both clocks to the event, and to no l below `floor_ns`.
 *
 * The HLC is that of Kulkarni, Demirbas, Madappa, Avva and Leone: the least stamp that is not below the local
 * reading and is above the previous event's and the sender's. A probe has only seen its own host, so its HLC
 * is the local reading. An HLC that a trace line states is `final`, and is taken as it is. */
static inline void stamper_advance(struct stamper *stamper, const struct event *event,
                                   const struct stamp *sender, bool final, int64_t floor_ns)
{
    struct stamp physical = {event_time(event), 0};
    struct stamp hlc = event->flags & EVENT_HAS_HLC ? event->hlc : physical;
    bool merge = !final || !(event->flags & EVENT_HAS_HLC);

    if (physical.l < floor_ns)
        physical.l = floor_ns;
    if (hlc.l < floor_ns)
        hlc = (struct stamp){floor_ns, 0};
    if (stamper->started) {
        physical = stamp_after(physical, stamper->physical);
        if (merge || stamp_before(hlc, stamper->hlc))
            hlc = stamp_after(hlc, stamper->hlc);
    }
    if (sender && merge)
        hlc = stamp_after(hlc, *sender);
    *stamper = (struct stamper){physical, hlc, true};
}
