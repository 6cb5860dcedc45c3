/* p1 lends permits to the others, in the order in which they ask. A lock has one and a semaphore three. With
 * readers and writers there is one for each process, and a writer needs them all. The bug is that p1 lets
 * itself in when all are taken. */
#include "sim/world.h"

#define INTRUSION_NS (100 * MICROSECOND)
#define WRITE_CHANCE 0.2

enum {
    SERVER = 0,
    SEMAPHORE_PERMITS = 3,
};

enum {
    HOLDING, /* or writing */
    READING,
    /* A client's. The server is never in the queue, so it stands for nobody. */
    WISH, /* one of the two variables */
    NEXT,
    /* The server's. */
    LENT,
    FIRST,
    LAST,
};

static int64_t permits(const struct world *world)
{
    const struct workload *workload = world->options.workload;

    return workload == &LOCK_WORKLOAD        ? 1
           : workload == &SEMAPHORE_WORKLOAD ? SEMAPHORE_PERMITS
                                             : world->count;
}

static int64_t need_of(const struct world *world, int64_t wish)
{
    return world->options.workload == &RWLOCK_WORKLOAD && wish == HOLDING ? permits(world) : 1;
}

static void ask(struct world *world, struct cue cue);
static void on_return(struct world *world, struct cue cue);

/* a: the variable that is held, in every message. */
static void leave(struct world *world, struct cue cue)
{
    world_set(world, cue.process, (unsigned)cue.a, false);
    if (cue.process == SERVER)
        return;
    world_send(world, cue.process, on_return, (struct cue){SERVER, .a = cue.a});
    world_after(world, world_around(world, world->options.hold_ns / 2), ask, cue);
}

static void on_grant(struct world *world, struct cue cue)
{
    world_set(world, cue.process, (unsigned)cue.a, true);
    world_after(world, world_around(world, world->options.hold_ns), leave, cue);
    if (world->options.bug &&
        world_count_at_least(world, HOLDING, true) * need_of(world, HOLDING) == permits(world) &&
        world_take_bug(world)) {
        world_set(world, SERVER, HOLDING, true);
        world_after(world, INTRUSION_NS, leave, (struct cue){SERVER, .a = HOLDING});
    }
}

static void serve(struct world *world)
{
    int64_t *server = world_values(world, SERVER);

    while (server[FIRST] != SERVER) {
        uint32_t client = (uint32_t)server[FIRST];
        int64_t wish = world_values(world, client)[WISH];

        if (server[LENT] + need_of(world, wish) > permits(world))
            return;
        server[LENT] += need_of(world, wish);
        server[FIRST] = world_values(world, client)[NEXT];
        world_send(world, SERVER, on_grant, (struct cue){client, .a = wish});
    }
}

static void on_return(struct world *world, struct cue cue)
{
    world_values(world, SERVER)[LENT] -= need_of(world, cue.a);
    serve(world);
}

static void on_request(struct world *world, struct cue cue)
{
    int64_t *server = world_values(world, SERVER), *client = world_values(world, cue.sender);

    client[WISH] = cue.a;
    client[NEXT] = SERVER;
    if (server[FIRST] == SERVER)
        server[FIRST] = cue.sender;
    else
        world_values(world, (uint32_t)server[LAST])[NEXT] = cue.sender;
    server[LAST] = cue.sender;
    serve(world);
}

static void ask(struct world *world, struct cue cue)
{
    bool reads = world->options.workload == &RWLOCK_WORKLOAD && !rng_chance(&world->values, WRITE_CHANCE);

    world_send(world, cue.process, on_request, (struct cue){SERVER, .a = reads ? READING : HOLDING});
}

static void prepare(struct world *world, uint32_t process)
{
    if (process != SERVER)
        world_after(world, world_around(world, MILLISECOND), ask, (struct cue){.process = process});
}

static void lock_predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fputs("over: count(v) > 1\n", out);
}

static void semaphore_predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fprintf(out, "over: count(v) > %d\n", SEMAPHORE_PERMITS);
}

static void rwlock_predicates(FILE *out, int64_t processes)
{
    (void)processes;
    fputs("pair: exists(a, b: a.writing && (b.reading || b.writing))\n"
          "any_any: any(writing) && any(reading)\n"
          "counts: count(writing) > 1 || (count(writing) == 1 && count(reading) > 0)\n",
          out);
}

const struct workload LOCK_WORKLOAD = {"lock", 2, {"v"}, .prepare = prepare, .predicates = lock_predicates};
const struct workload SEMAPHORE_WORKLOAD = {
    "semaphore", SEMAPHORE_PERMITS + 1, {"v"}, .prepare = prepare, .predicates = semaphore_predicates};
const struct workload RWLOCK_WORKLOAD = {
    "rwlock", 2, {"writing", "reading"}, .prepare = prepare, .predicates = rwlock_predicates};
