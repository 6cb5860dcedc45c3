/* Three scripted hosts with two processes each, run through an order that is held to its promises. Process p
 * is on host p / 2. */
#pragma once

#include "script.h"

#include "order/order.h"

enum {
    WORLD_HOSTS = 3,
    WORLD_PROCESSES = 6
};

struct world {
    struct catalog catalog;
    struct script hosts[WORLD_HOSTS];
    size_t host_count;
    struct order *order;
    ARRAY(struct step) steps[WORLD_PROCESSES]; /* without their events */
    ARRAY(struct doubt) doubts;
    int64_t watermark_ns;
};

void world_init(struct world *world, size_t host_count, size_t batch_size);
void world_send(struct world *world, uint32_t process, int64_t t_ns, struct message message);
void world_receive(struct world *world, uint32_t process, int64_t t_ns, struct message message);

/* Reads until the order ends, waits or fails, and returns that status. The first call makes the order. */
int world_run(struct world *world, struct order_options options, struct error *error);

/* Runs it to the end with no limit on skew. */
void world_finish(struct world *world);

/* Asserts what a process's event, counted from 1, depends on. */
void assert_edge(const struct world *world, uint32_t receiver, uint64_t index, uint32_t sender,
                 uint64_t send_index);
void assert_no_edge(const struct world *world, uint32_t receiver, uint64_t index);

void world_free(struct world *world);
