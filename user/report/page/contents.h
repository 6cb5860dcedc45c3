/* What page.c gathers and page_write.c writes. */
#pragma once

#include "report/page/page.h"
#include "report/page/scene.h"

enum finding_kind {
    KIND_OBSERVED,
    KIND_LATENT,
    KIND_SUSPECT,
    KIND_COUNT
};

/* All that is remembered of a finding that is not drawn. */
struct moment {
    int64_t at_ns, skew_ns;
    enum finding_kind kind;
};

struct kept {
    struct scene *scene;
    struct moment moment;
    size_t arrival; /* its place among the moments; margins come after all findings */
};

/* What is known of one property. */
struct standing {
    uint64_t counts[KIND_COUNT];
    bool has_least;
    struct kept least; /* its snapshot of least skew */
    char *margin;      /* the sentence; NULL until the margin is known */
    bool certain;
};

struct page {
    const struct catalog *catalog;
    const struct property *properties;
    struct standing *standings;
    size_t property_count;

    ARRAY(struct moment) moments;
    ARRAY(struct kept) kept;
    struct clipper *clipper;

    bool has_epsilon;
    enum verdict verdict;
    int64_t epsilon_ns;
    char *grounds;

    /* From the first pass. */
    struct order_totals totals;
    enum trace_clock clock;
    ARRAY(struct doubt) doubts;
    ARRAY(struct peer) peers;
    ARRAY(char *) remarks; /* on coverage, and the warnings */
};
