/* A thread that empties the ring into a bounded queue, so that a reader who is busy for a while costs no
 * events. When the queue is full the ring fills too, and the probes count what they lose. */
#pragma once

#include "capture/chunk.h"
#include "capture/kernel.h"

struct drain_options {
    int64_t clock_offset_ns;
    int64_t duration_ns; /* 0 for no limit */
};

struct drain;

/* Gives the probes their clock. */
int drain_open(const struct kernel *kernel, const struct drain_options *options, struct drain **drain,
               struct error *error);

/* Switches recording on. */
int drain_start(struct drain *drain, struct error *error);

/* Ends the recording. A signal handler may call it. */
void drain_stop(const struct drain *drain);

/* The next chunk, which the caller frees, or NULL. drain_fd is readable when there may be one. */
struct chunk *drain_take(struct drain *drain);
int drain_fd(const struct drain *drain);

/* False if the kernel refused to tell of the files that targets map, so that RECORD_MAPPING may not come. */
bool drain_sees_libraries(const struct drain *drain);

/* The recorder's time at this moment. */
int64_t drain_now(struct drain *drain);

/* Switches recording off. */
void drain_free(struct drain *drain);
