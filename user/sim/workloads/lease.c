/* The processes take a lease in turn, with a guard between one and the next. No message of the protocol
 * orders the holders: only time does, and any background traffic. The bug is a second holder. */
#include "sim/world.h"

#define LEASE_NS     (3 * SECOND)
#define GUARD_NS     (2 * SECOND)
#define INTRUSION_NS (10 * MILLISECOND)

enum {
    HOLDER
};

static void give_up(struct world *world, struct cue cue)
{
    world_set(world, cue.process, HOLDER, false);
}

static void hold(struct world *world, uint32_t process, int64_t length_ns)
{
    world_set(world, process, HOLDER, true);
    world_after(world, length_ns, give_up, (struct cue){.process = process});
}

/* Waits for the middle of the run, as long as the lease lasts. a: when that ends. */
static void intrude(struct world *world, struct cue cue)
{
    if (world_take_bug(world))
        hold(world, cue.process, INTRUSION_NS);
    else if (world->now_ns + 2 * INTRUSION_NS < cue.a)
        world_after(world, INTRUSION_NS, intrude, cue);
}

static void take(struct world *world, struct cue cue)
{
    uint32_t next = (cue.process + 1) % world->count;

    hold(world, cue.process, LEASE_NS);
    world_after(world, LEASE_NS + GUARD_NS, take, (struct cue){.process = next});
    if (world->options.bug)
        intrude(world, (struct cue){next, .a = world->now_ns + LEASE_NS});
}

static void prepare(struct world *world, uint32_t process)
{
    if (!process)
        world_after(world, MILLISECOND, take, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fputs("split: count(holder) >= 2\n", out);
}

const struct workload LEASE_WORKLOAD = {"lease", 2, {"holder"}, .prepare = prepare, .predicates = predicates};
