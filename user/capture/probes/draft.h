/* A plan, sorted into probe sets that are not live yet. Drafting enters the variables, sites and probes in
 * the catalog, and changes nothing in the kernel or the process. */
#pragma once

#include "capture/probes/probe_set.h"
#include "target/plan.h"

struct draft {
    struct plan plan;
    ARRAY(struct probe_set *) sets; /* whoever takes one leaves NULL */
};

/* `thread` is a living thread of the process. Free the draft also after a failure. */
int draft_make(struct probe_sets *all, pid_t thread, const struct plan_request *request, uint32_t plan_id,
               struct draft *draft, struct error *error);

void draft_free(struct probe_sets *all, struct draft *draft);
