/* The workloads of section 7 of Tekken Valapil et al. (RV 2017), and a correct token ring. */
#include "sim/world.h"

#include <sys/param.h>

enum {
    V
};

enum site_number {
    SITE_ACQUIRE = 1,
    SITE_RELEASE,
    SITE_RELEASE_LATE,
};

#define SITES                                                                                                \
    {                                                                                                        \
        [SITE_ACQUIRE] = "acquire", [SITE_RELEASE] = "release", [SITE_RELEASE_LATE] = "release_late"         \
    }

static void change(struct world *world, struct cue cue)
{
    const struct sim_options *options = &world->options;
    int64_t other = (int64_t)rng_below(
        &world->values, options->workload == &INTEGER_WORKLOAD ? (uint64_t)options->max_value : 1);

    world_set(world, cue.process, V, other + (other >= world_values(world, cue.process)[V]));
    world_after(world,
                MAX(options->interval_ns - options->tick_ns, 0) +
                    world_wait_ns(world, &world->values, options->beta),
                change, cue);
}

static void prepare_changes(struct world *world, uint32_t process)
{
    world_at(world, world_wait_ns(world, &world->values, world->options.beta), change,
             (struct cue){.process = process});
}

static void set_at(struct world *world, uint32_t process, enum site_number site)
{
    world->actors[process].site = site;
    world_set(world, process, V, site == SITE_ACQUIRE);
}

static void end_slot(struct world *world, struct cue cue)
{
    set_at(world, cue.process, cue.a ? SITE_RELEASE_LATE : SITE_RELEASE);
}

/* Only a slot that has a successor within the run can overrun, so every overrun can be found. */
static void begin_slot(struct world *world, struct cue cue)
{
    const struct sim_options *options = &world->options;
    int64_t local_ns = world_local_ns(world, cue.process);
    int64_t release_ns = local_ns + options->slot_ns - options->guard_ns;
    bool late = rng_chance(&world->values, options->overrun_chance) &&
                MAX(local_ns + options->slot_ns, release_ns + options->overrun_ns) < options->duration_ns;

    set_at(world, cue.process, SITE_ACQUIRE);
    world->totals.overruns += late;
    world_at(world, release_ns + (late ? options->overrun_ns : 0), end_slot,
             (struct cue){cue.process, .a = late});
    if (options->slot_ns <= options->duration_ns / options->processes)
        world_after(world, options->slot_ns * options->processes, begin_slot, cue);
}

static void prepare_slots(struct world *world, uint32_t process)
{
    if (process <= world->options.duration_ns / world->options.slot_ns)
        world_at(world, process * world->options.slot_ns, begin_slot, (struct cue){.process = process});
}

static void take_token(struct world *world, struct cue cue);

static void pass_token(struct world *world, struct cue cue)
{
    set_at(world, cue.process, SITE_RELEASE);
    world_send(world, cue.process, take_token, (struct cue){.process = (cue.process + 1) % world->count});
}

static void take_token(struct world *world, struct cue cue)
{
    set_at(world, cue.process, SITE_ACQUIRE);
    world_after(world, world->options.hold_ns, pass_token, cue);
}

static void prepare_ring(struct world *world, uint32_t process)
{
    if (!process)
        world_after(world, 0, take_token, (struct cue){.process = process});
}

const struct workload BOOLEAN_WORKLOAD = {"boolean", 2, {"v"}, .sites = SITES, .prepare = prepare_changes};
const struct workload INTEGER_WORKLOAD = {"integer", 2, {"v"}, .sites = SITES, .prepare = prepare_changes};
const struct workload SLOTS_WORKLOAD = {"slots", 2, {"v"}, .sites = SITES, .prepare = prepare_slots};
const struct workload RING_WORKLOAD = {"ring", 2, {"v"}, .sites = SITES, .prepare = prepare_ring};
