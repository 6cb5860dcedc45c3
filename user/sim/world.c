#include "sim/world.h"

#include <math.h>
#include <sys/param.h>

#define BEAT_NS (10 * MILLISECOND)

/* A protocol that is given no rate keeps this pace. */
#define USUAL_RATE 1000

/* Of two at one time, the earlier in this list goes first. A timer's change of value so has c = 0, and the
 * state before it ends a nanosecond earlier, whatever messages share its tick. */
enum turn {
    TURN_START,
    TURN_TIMER,
    TURN_RECEIVE,
    TURN_CHATTER,
    TURN_END,
};

/* False if the process is not running then. */
static bool plan(struct world *world, enum turn turn, int64_t local_ns, struct happening happening)
{
    if (local_ns < 0 || (local_ns >= world->options.duration_ns && turn != TURN_END))
        return false;
    happening.at_ns = local_ns - world->actors[happening.cue.process].offset_ns;
    happening.rank = (uint64_t)turn << 56 | world->sequence++;
    agenda_add(&world->planned, happening);
    return true;
}

void world_at(struct world *world, int64_t local_ns, action *act, struct cue cue)
{
    plan(world, TURN_TIMER, local_ns, (struct happening){.act = act, .cue = cue});
}

void world_after(struct world *world, int64_t delay_ns, action *act, struct cue cue)
{
    world_at(world, world_local_ns(world, cue.process) + delay_ns, act, cue);
}

/* Stamps an event by the rules of the hybrid logical clock. For a receive, `event.hlc` is the sender's. */
static struct stamp record(struct world *world, struct happening event)
{
    struct actor *actor = &world->actors[event.cue.process];
    int64_t local_ns = world_local_ns(world, event.cue.process);
    bool receive = event.flags & EVENT_RECEIVE;
    struct stamp past = receive && stamp_before(actor->hlc, event.hlc) ? event.hlc : actor->hlc;

    event.hlc = actor->hlc =
        past.l < local_ns ? (struct stamp){local_ns, 0} : (struct stamp){past.l, past.c + 1};
    event.at_ns = local_ns;
    event.rank = world->sequence++;
    memcpy(event.values, actor->values, sizeof(event.values));
    event.key = actor->key;
    event.site = event.published ? actor->site : 0;
    agenda_add(&world->done, event);
    world->totals.events++;
    world->totals.messages += receive;
    return event.hlc;
}

void world_publish(struct world *world, uint32_t process, unsigned variables)
{
    record(world, (struct happening){.cue.process = process, .published = (uint8_t)variables});
}

void world_set(struct world *world, uint32_t process, unsigned variable, int64_t value)
{
    world_values(world, process)[variable] = value;
    world_publish(world, process, ONLY(variable));
}

/* On the receiver's clock. */
static int64_t arrival_ns(struct world *world, uint32_t sender, uint32_t receiver)
{
    const struct sim_options *options = &world->options;
    int64_t local_ns = world_local_ns(world, receiver) + options->delay_ns;

    if (!options->jitter_ns)
        return local_ns;
    local_ns += (int64_t)rng_below(&world->traffic, (uint64_t)options->jitter_ns + 1);

    uint64_t latest_ns = map_get(&world->arrivals, sender, receiver);

    if (latest_ns != MAP_ABSENT)
        local_ns = MAX(local_ns, (int64_t)latest_ns);
    if (local_ns >= 0)
        map_put(&world->arrivals, sender, receiver, (uint64_t)local_ns);
    return local_ns;
}

void world_send(struct world *world, uint32_t sender, action *act, struct cue cue)
{
    int64_t local_ns = arrival_ns(world, sender, cue.process);
    struct happening sending = {
        .cue.process = sender,
        .flags = EVENT_SEND,
        .message = ++world->sends,
        .arrives = local_ns >= 0 && local_ns < world->options.duration_ns,
    };
    struct stamp hlc = record(world, sending);

    cue.sender = sender;
    plan(world, TURN_RECEIVE, local_ns,
         (struct happening){
             .act = act, .cue = cue, .flags = EVENT_RECEIVE, .hlc = hlc, .message = sending.message});
}

void world_broadcast(struct world *world, uint32_t sender, action *act, struct cue cue)
{
    for (cue.process = 0; cue.process < world->count; cue.process++)
        if (cue.process != sender)
            world_send(world, sender, act, cue);
}

int64_t world_wait_ns(const struct world *world, struct rng *rng, double chance)
{
    double ticks = chance >= 1   ? 1
                   : chance <= 0 ? INFINITY
                                 : 1 + floor(log1p(-rng_unit(rng)) / log1p(-chance));

    return ticks * (double)world->options.tick_ns < (double)DURATION_MAX_NS
               ? (int64_t)ticks * world->options.tick_ns
               : DURATION_MAX_NS;
}

int64_t world_pace_ns(struct world *world, int64_t messages)
{
    double rate = world->options.rate > 0 ? world->options.rate : USUAL_RATE;

    return world_around(world, (int64_t)fmin((double)messages * (double)SECOND / (rate * world->count),
                                             (double)DURATION_MAX_NS));
}

bool world_take_bug(struct world *world)
{
    bool due = world->options.bug && !world->bug_spent && world->now_ns >= world->options.duration_ns / 2;

    world->bug_spent |= due;
    return due;
}

static void chatter(struct world *world, struct cue cue);

static void plan_chatter(struct world *world, uint32_t process, int64_t local_ns)
{
    plan(world, TURN_CHATTER,
         local_ns + world_wait_ns(world, &world->traffic, world_send_chance(&world->options)),
         (struct happening){.act = chatter, .cue.process = process});
}

static void chatter(struct world *world, struct cue cue)
{
    double wanted = world->options.rate * world->count * (double)world->now_ns / (double)SECOND;

    if (!world->options.workload->predicates || (double)world->sends < wanted)
        world_send(world, cue.process, NULL,
                   (struct cue){.process = world_other(world, &world->traffic, cue.process)});
    plan_chatter(world, cue.process, world_local_ns(world, cue.process));
}

static void beat(struct world *world, struct cue cue)
{
    world_set(world, cue.process, 0, world_values(world, cue.process)[0] + 1);
    world_after(world, BEAT_NS, beat, cue);
}

static void prepare(struct world *world, uint32_t process)
{
    const struct sim_options *options = &world->options;
    const struct workload *workload = options->workload;
    struct actor *actor = &world->actors[process];
    bool bystander = process >= world->count;
    unsigned variables = bystander ? ONLY(0) : ONLY(workload_variable_count(workload)) - 1;
    struct happening start = {.cue.process = process, .flags = EVENT_START, .published = (uint8_t)variables};

    actor->hlc.l = TIME_MIN;
    plan(world, TURN_START, 0, start);
    plan(world, TURN_END, options->duration_ns,
         (struct happening){.cue.process = process, .flags = EVENT_END});
    if (bystander) {
        world_at(world, BEAT_NS, beat, start.cue);
        return;
    }
    plan_chatter(world, process, 0);
    workload->prepare(world, process);
}

void world_init(struct world *world, const struct sim_options *options)
{
    uint64_t offsets = (uint64_t)(options->skew_ns / options->tick_ns) + 1;

    *world = (struct world){
        .options = *options,
        .count = (uint32_t)options->processes,
        .values.state = hash_pair(options->seed, 1),
        .traffic.state = hash_pair(options->seed, 2),
        .actors = NEW_ARRAY(struct actor, (size_t)(options->processes + options->bystanders)),
    };
    for (uint32_t process = 0; process < options->processes + options->bystanders; process++) {
        /* A bystander must not change what the others do. */
        struct rng *rng =
            process < world->count ? &world->values : &(struct rng){hash_pair(options->seed, process)};

        world->actors[process].offset_ns = (int64_t)rng_below(rng, offsets) * options->tick_ns;
        prepare(world, process);
    }
}

bool world_next(struct world *world, struct happening *done)
{
    while (agenda_next_ns(&world->planned) < agenda_next_ns(&world->done)) {
        struct happening now = agenda_take(&world->planned);

        world->now_ns = now.at_ns;
        if (now.flags)
            record(world, now);
        if (now.act)
            now.act(world, now.cue);
    }
    if (!world->done.heap.count)
        return false;
    *done = agenda_take(&world->done);
    return true;
}

int64_t world_watermark_ns(const struct world *world)
{
    return MIN(agenda_next_ns(&world->done), agenda_next_ns(&world->planned));
}

void world_free(struct world *world)
{
    ARRAY_FREE(world->planned.heap);
    ARRAY_FREE(world->done.heap);
    map_free(&world->arrivals);
    free(world->actors);
}
