/* The inside of an order. An event first arrives, in the order of the merged sources, and is then placed, in
 * causal order. Most are placed on arrival. A receive whose send has not been placed waits in its process's
 * lane, with all that follow it there; after each batch a depth-first walk along the edges places what it
 * can. Each event is queued and placed once, so the cost is linear. */
#pragma once

#include "order/keep.h"
#include "order/matcher.h"
#include "order/merge.h"
#include "order/patience.h"
#include "order/stamper.h"

struct arrival {
    const struct event *event;
    struct bundle *bundle; /* that holds the event, once it is a copy */
    uint32_t sent;
    uint32_t written;
    bool fringe; /* a start or an end, with other recorders about */
};

struct lane {
    RING(struct arrival) queue;
    uint64_t arrived, placed;
    uint64_t kept; /* the queued events up to this one are copies */
    struct stamper stamper;
    struct match match; /* of the next event to be placed, if `matched` */
    uint64_t stuck_round;
    uint32_t recorder, source;
    int64_t start_ns;
    bool matched, walking, listed, looking_back;
};

/* A process, and one of its events. */
struct mark {
    uint32_t process;
    uint64_t index;
};

struct order {
    const struct catalog *catalog;
    struct order_options options;
    struct patience patience;
    struct merge *merge;
    struct merged *merged;
    struct sent_pool pool;
    struct matcher *matcher;
    struct keep keep;
    ARRAY(struct lane) lanes;
    ARRAY(uint32_t) waiting; /* the lanes with a queue */
    ARRAY(struct mark) queued, walk;
    ARRAY(struct step) steps;
    struct order_totals totals;
    uint64_t round, forgot_at, named_cycles;
    int64_t watermark_ns;
    bool ends_may_go;
    bool any_own_clock; /* a process without a recorder shares its clock with nobody */
};

static inline const char *name_of(const struct order *order, uint32_t process)
{
    return catalog_process_name(order->catalog, process);
}

/* Places the lane's newest event, or queues it. */
void lanes_enter(struct order *order, struct lane *lane, struct arrival *arrival);
void lanes_place_queued(struct order *order);

/* Copies what still waits out of its batch, and returns the least `order_ns` among it. */
int64_t lanes_keep_waiting(struct order *order);
