/* Merges sources into one causal order: matches receives to sends, stamps every event on the chosen clock and
 * merges HLCs along the edges. It borrows the catalog and the sources. */
#pragma once

#include "order/step.h"
#include "trace/source.h"

enum trace_clock {
    TRACE_CLOCK_DEFAULT, /* physical if every process has `t`, else the HLC */
    TRACE_CLOCK_PHYSICAL,
    TRACE_CLOCK_HLC,
};

struct order_options {
    enum trace_clock clock;
    /* A message received more than this before it was sent raises a doubt. TIME_MAX for no limit. */
    int64_t epsilon_ns;
    /* A receive waits only as long as epsilon requires for its send, so that findings come promptly. */
    bool live;
    /* Live: go on without a source whose watermark has stood still this long. 0 waits for ever. */
    int64_t silence_ns;
};

/* Someone whom a target talked to, and who is not in the trace. */
struct peer {
    char name[128]; /* "tcp 10.0.0.7:6379" */
    uint32_t process;
    uint64_t sends, receives;
};

struct order_totals {
    uint64_t events;
    uint64_t messages;  /* receives that were matched to a send */
    uint64_t unmatched; /* receives that were not */
    uint64_t weakened; /* of `messages`, those tied to an earlier send because the true one was not certain */
    uint64_t cycles;   /* of `unmatched`, those whose edge was dropped because it closed a cycle */
    char first_cycle[320];
    uint64_t lost;
    int64_t least_epsilon_ns; /* the most by which a message was received before it was sent */
    int64_t first_ns, last_ns;
    const struct peer *peers;
    size_t peer_count;
};

struct order;

struct order *order_new(const struct catalog *catalog, const struct order_options *options);

/* Also between reads. A live order that has no source yet waits for one. */
void order_add_source(struct order *order, struct source *source);

/* Returns a source_status, or a negative errno. After SOURCE_WAIT, order_wait sleeps until there may be more.
 */
int order_read(struct order *order, struct step_batch *batch, struct error *error);
void order_wait(const struct order *order);

/* Starts every source's silence anew, for when the fault is not theirs. */
void order_excuse_silence(struct order *order);

/* Never TRACE_CLOCK_DEFAULT once a batch has been read. */
enum trace_clock order_clock(const struct order *order);

/* Valid until the next call on the order. */
const struct order_totals *order_totals(struct order *order);

void order_free(struct order *order);
