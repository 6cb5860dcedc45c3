/* Whether someone outside the trace could have ordered the states of a finding. */
#pragma once

#include "base/nanos.h"
#include "detect/finding.h"
#include "trace/catalog.h"

/* Stands in for epsilon where that is infinite or unknown: a longer gap than this is not clock skew. */
#define CREDIBLE_SKEW_NS (60 * SECOND)

/* How much earlier than a send at one process its receive at another can be stamped, if the clocks of
 * different recorders differ by up to `skew_max_ns`. `sender` may be ID_NONE. */
int64_t relay_slack(const struct catalog *catalog, uint32_t sender, uint32_t receiver, int64_t skew_max_ns);

/* The snapshot holds a receive whose send is not known. A go-between could have heard from another process
 * after that left its state, and then sent it. */
bool relay_possible(const struct catalog *catalog, const struct finding *finding, uint32_t receiver,
                    int64_t received_ns, int64_t skew_max_ns);
