/* A service moves from process to process without a gap: the old server stops only once it hears that the
 * new one has begun. The bug is that it stops when it makes the offer. */
#include "sim/world.h"

#define TENURE_NS (10 * MILLISECOND)

enum {
    SERVING
};

static void offer(struct world *world, struct cue cue);

static void on_stopped(struct world *world, struct cue cue)
{
    world_after(world, world_around(world, TENURE_NS), offer, cue);
}

static void on_begun(struct world *world, struct cue cue)
{
    world_set(world, cue.process, SERVING, false);
    world_send(world, cue.process, on_stopped, (struct cue){.process = cue.sender});
}

static void on_offer(struct world *world, struct cue cue)
{
    world_set(world, cue.process, SERVING, true);
    world_send(world, cue.process, on_begun, (struct cue){.process = cue.sender});
}

static void offer(struct world *world, struct cue cue)
{
    if (world_take_bug(world))
        world_set(world, cue.process, SERVING, false);
    world_send(world, cue.process, on_offer,
               (struct cue){.process = world_other(world, &world->values, cue.process)});
}

static void prepare(struct world *world, uint32_t process)
{
    world_values(world, process)[SERVING] = !process;
    if (!process)
        on_stopped(world, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fputs("gap: !any(serving)\n"
          "crowd: count(serving) > 2\n"
          "either: count(serving) < 1 || count(serving) > 2\n",
          out);
}

const struct workload HANDOVER_WORKLOAD = {
    "handover", 2, {"serving"}, .prepare = prepare, .predicates = predicates};
