/* p1 keeps a lock for each key, and refuses one that is taken. A client holds one at a time, and often wants
 * one of a few popular ones. The bug is that p1 takes a lock that it has lent. */
#include "sim/world.h"

#include <sys/param.h>

#define INTRUSION_NS   (100 * MICROSECOND)
#define POPULAR_CHANCE 0.25

enum {
    SERVER = 0,
    POPULAR_KEYS = 8,
};

enum {
    HELD,
    LENT, /* the key that the server has lent to this client, plus 1 */
};

static void ask(struct world *world, struct cue cue);

static void set_held(struct world *world, uint32_t process, int64_t key, bool held)
{
    world->actors[process].key = key;
    world_set(world, process, HELD, held);
}

static void ask_later(struct world *world, struct cue cue)
{
    world_after(world, world_around(world, world->options.hold_ns / 2), ask, cue);
}

static void on_return(struct world *world, struct cue cue)
{
    world_values(world, cue.sender)[LENT] = 0;
}

/* a: the key, in every message. */
static void leave(struct world *world, struct cue cue)
{
    set_held(world, cue.process, cue.a, false);
    if (cue.process == SERVER)
        return;
    world_send(world, cue.process, on_return, (struct cue){.process = SERVER});
    ask_later(world, cue);
}

static void on_grant(struct world *world, struct cue cue)
{
    set_held(world, cue.process, cue.a, true);
    world_after(world, world_around(world, world->options.hold_ns), leave, cue);
    if (world_take_bug(world)) {
        set_held(world, SERVER, cue.a, true);
        world_after(world, INTRUSION_NS, leave, (struct cue){SERVER, .a = cue.a});
    }
}

static void on_request(struct world *world, struct cue cue)
{
    bool taken = false;

    for (uint32_t client = 0; client < world->count; client++)
        taken |= world_values(world, client)[LENT] == cue.a + 1;
    if (!taken)
        world_values(world, cue.sender)[LENT] = cue.a + 1;
    world_send(world, SERVER, taken ? ask_later : on_grant, (struct cue){cue.sender, .a = cue.a});
}

static void ask(struct world *world, struct cue cue)
{
    int64_t keys = rng_chance(&world->values, POPULAR_CHANCE) ? MIN(POPULAR_KEYS, world->options.keys)
                                                              : world->options.keys;

    world_send(world, cue.process, on_request,
               (struct cue){SERVER, .a = (int64_t)rng_below(&world->values, (uint64_t)keys)});
}

static void prepare(struct world *world, uint32_t process)
{
    if (process != SERVER)
        ask_later(world, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fputs("twice: count(held[k]) >= 2\n", out);
}

const struct workload KEYLOCK_WORKLOAD = {
    "keylock", 2, {"held"}, .keyed = true, .prepare = prepare, .predicates = predicates};
