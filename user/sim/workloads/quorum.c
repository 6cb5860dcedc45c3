/* Numbered rounds: p1 proposes one, decides it once a majority has accepted it, and tells the others. The bug
 * is a round that is decided as soon as it is proposed. */
#include "sim/world.h"

#include <inttypes.h>

enum {
    ACCEPTED,
    DECIDED,
    /* What p1 has heard from this process, and the latest round that it has announced. */
    CONFIRMED,
    ANNOUNCED,
};

/* a: the round, in every message. */
static void on_decision(struct world *world, struct cue cue)
{
    world_set(world, cue.process, DECIDED, cue.a);
}

static void on_acceptance(struct world *world, struct cue cue)
{
    int64_t *own = world_values(world, cue.process);

    world_values(world, cue.sender)[CONFIRMED] = cue.a;
    if (cue.a <= own[ANNOUNCED] || world_count_at_least(world, CONFIRMED, cue.a) <= world->count / 2)
        return;
    own[ANNOUNCED] = cue.a;
    if (cue.a > own[DECIDED])
        world_set(world, cue.process, DECIDED, cue.a);
    world_broadcast(world, cue.process, on_decision, cue);
}

static void on_proposal(struct world *world, struct cue cue)
{
    world_set(world, cue.process, ACCEPTED, cue.a);
    world_send(world, cue.process, on_acceptance, (struct cue){cue.sender, .a = cue.a});
}

static void propose(struct world *world, struct cue cue)
{
    world_values(world, cue.process)[CONFIRMED] = ++cue.a;
    world_set(world, cue.process, ACCEPTED, cue.a);
    if (world_take_bug(world))
        world_set(world, cue.process, DECIDED, cue.a);
    world_broadcast(world, cue.process, on_proposal, cue);
    world_after(world, world_pace_ns(world, 3 * ((int64_t)world->count - 1)), propose, cue);
}

static void prepare(struct world *world, uint32_t process)
{
    if (!process)
        world_after(world, MILLISECOND, propose, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    fprintf(out,
            "minority: count(accepted >= p1.decided) < %" PRId64 "\n"
            "learned: count(accepted >= max(decided)) < %" PRId64 "\n",
            processes / 2 + 1, processes / 2 + 1);
}

const struct workload QUORUM_WORKLOAD = {
    "quorum", 3, {"accepted", "decided"}, .prepare = prepare, .predicates = predicates};
