/* What a check has to say, ready to be shown. */
#pragma once

#include "detect/finding.h"
#include "order/order.h"
#include "predicate/predicate.h"

/* A predicate and what the user calls it. */
struct property {
    const char *name; /* NULL if it has none */
    const struct predicate *predicate;
};

/* A matched message near a finding. */
struct exchange {
    uint32_t sender, receiver;
    uint64_t send_index, receive_index;
    int64_t sent_ns, received_ns;
};

/* An assignment near a finding. */
struct change {
    uint32_t process, variable;
    uint64_t index;
    int64_t at_ns;
    int64_t value; /* or a string's code */
    int64_t key;   /* its code as a string; 0 for none, and for an exit, which clears every key */
};

enum caveat_kind {
    CAVEAT_ASSUMED_VALUE, /* it rests on a first value that was stated or taken to be 0, not seen */
    CAVEAT_UNTRACED_PEER, /* a message from outside the trace could have ordered the states */
    CAVEAT_STALE_VALUE,   /* it rests on a value from before events were lost */
};

struct caveat {
    enum caveat_kind kind;
    uint32_t process;
    uint32_t variable; /* ID_NONE for CAVEAT_UNTRACED_PEER */
};

struct result {
    const struct property *property;
    const struct finding *finding;
    uint64_t number; /* from 1, in the order shown */
    /* Live only: this finding was shown before under the same number, and now has less skew. */
    bool revised;
    /* If set, the finding lies in this doubt's span. It is then only a suspect, and not counted. */
    const struct doubt *doubt;
    const struct caveat *caveats;
    size_t caveat_count;
    /* What the processes that matter did around the snapshot, oldest first, as far as it is remembered. */
    const struct exchange *exchanges;
    size_t exchange_count;
    const struct change *changes;
    size_t change_count;
};

enum verdict {
    VERDICT_CLEAN,
    VERDICT_VIOLATION,
    VERDICT_INCONCLUSIVE,
};

struct property_summary {
    const struct property *property;
    enum verdict verdict;
    uint64_t violations, observed, suspects;
    const struct set_aside *set_aside; /* the first, or NULL */
};

struct spec_hits {
    const char *spec;
    uint32_t variable;
    uint64_t hits;
};

struct coverage_report {
    /* The time in which no process is absent: its two ends, and how much of it lies between them. */
    bool any_shared;
    int64_t shared_from_ns, shared_to_ns, shared_ns;
    int64_t whole_ns;
    const struct spec_hits *specs;
    size_t spec_count;
    const uint32_t *exited; /* targets */
    size_t exited_count;
};

struct summary {
    enum verdict verdict;
    uint64_t violations, observed, suspects;
    int64_t epsilon_ns;
    enum trace_clock clock;
    bool stopped_early; /* by --first */
    bool shared_span;   /* nothing outside it was checked */
    const struct order_totals *totals;
    const struct coverage_report *coverage;
    /* Those of the check itself. The recorders' are in the catalog. */
    char *const *warnings;
    size_t warning_count;
    const struct property_summary *properties;
    size_t property_count;
    /* Neighbouring doubts of one cause are joined, so that there are never many. */
    const struct doubt *doubts;
    size_t doubt_count;
};
