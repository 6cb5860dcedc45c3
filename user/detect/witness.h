/* Turns a run into a finding, with a real snapshot from the timeline. */
#pragma once

#include "detect/solve/job.h"

/* `events` is the run's part of its answer. Returns NULL if they do not lead to a violation that fits the
 * run's best interval, so no answer is taken on trust. */
struct finding *witness_build(const struct timeline *timeline, const struct binding *binding,
                              const struct catalog *catalog, const struct run *run, const uint64_t *events);
