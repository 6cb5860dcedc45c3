/* The clocks, timers and network that workloads run on. Things happen in true time, and are then sorted by
 * their own process's clock, which is never behind true time. So all that was stamped before the next true
 * time can go out. All have started by true time 0. What is planned for a process that has ended is dropped.
 */
#pragma once

#include "base/map.h"
#include "base/nanos.h"
#include "base/rng.h"
#include "sim/sim.h"

/* So that no sum of a few durations can overflow. */
#define DURATION_MAX_NS (TIME_MAX / 16)

#define ONLY(variable) (1U << (variable))

enum {
    PRIVATE_MAX = 4,
};

struct actor {
    int64_t offset_ns;
    struct stamp hlc;
    /* The workload's variables, and then whatever else it must remember. They are 0 at first. */
    int64_t values[PUBLISHED_MAX + PRIVATE_MAX];
    int64_t key;   /* what is published is for this key, */
    uint32_t site; /* and at this site, or none if it is 0 */
};

struct world {
    struct sim_options options;
    uint32_t count; /* of processes, without the bystanders */
    /* Apart, so that a seed gives the paper's workloads the same values and overruns at any message rate. */
    struct rng values, traffic;
    struct actor *actors;
    int64_t now_ns;        /* true time */
    struct agenda planned; /* by true time */
    struct agenda done;    /* by the time on its own clock */
    struct map arrivals;   /* the latest on each link */
    uint64_t sequence, sends;
    bool bug_spent;
    struct sim_totals totals;
};

void world_init(struct world *world, const struct sim_options *options);

/* The next event of the trace, if there is one. */
bool world_next(struct world *world, struct happening *done);
int64_t world_watermark_ns(const struct world *world);
void world_free(struct world *world);

/* Runs an action at `cue.process`: at a time on its own clock, or a while from now. */
void world_at(struct world *world, int64_t local_ns, action *act, struct cue cue);
void world_after(struct world *world, int64_t delay_ns, action *act, struct cue cue);

/* Runs it, unless it is NULL, when a message from the sender has reached `cue.process`. */
void world_send(struct world *world, uint32_t sender, action *act, struct cue cue);

/* The same for every other process. */
void world_broadcast(struct world *world, uint32_t sender, action *act, struct cue cue);

/* Puts the present values of some variables into the trace, as one event. */
void world_publish(struct world *world, uint32_t process, unsigned variables);
void world_set(struct world *world, uint32_t process, unsigned variable, int64_t value);

/* The time up to and including the first tick at which the chance comes off. */
int64_t world_wait_ns(const struct world *world, struct rng *rng, double chance);

/* A random pause between rounds of that many messages, such that they come to the rate. */
int64_t world_pace_ns(struct world *world, int64_t messages);

/* True once, in the second half of a run that was asked for a bug. */
bool world_take_bug(struct world *world);

static inline int64_t *world_values(struct world *world, uint32_t process)
{
    return world->actors[process].values;
}

static inline int64_t world_local_ns(const struct world *world, uint32_t process)
{
    return world->now_ns + world->actors[process].offset_ns;
}

/* From half of the mean to one and a half times it. */
static inline int64_t world_around(struct world *world, int64_t mean)
{
    return mean / 2 + 1 + (int64_t)rng_below(&world->values, (uint64_t)mean);
}

static inline uint32_t world_other(const struct world *world, struct rng *rng, uint32_t process)
{
    return (process + 1 + (uint32_t)rng_below(rng, world->count - 1)) % world->count;
}

/* How many processes have at least that in one of their values. */
static inline uint32_t world_count_at_least(const struct world *world, unsigned variable, int64_t least)
{
    uint32_t count = 0;

    for (uint32_t process = 0; process < world->count; process++)
        count += world->actors[process].values[variable] >= least;
    return count;
}

static inline double world_send_chance(const struct sim_options *options)
{
    return options->rate * (double)options->tick_ns / (double)SECOND;
}
