/* Raft's elections and replication, on a network that loses nothing. A leader falls silent after a while, and
 * another is elected. The bug is a follower that takes itself for the leader. */
#include "sim/world.h"

#include <inttypes.h>
#include <sys/param.h>

#define REIGN_NS      (5 * SECOND)
#define TIMEOUT_NS    (150 * MILLISECOND)
#define USURPATION_NS (2 * MILLISECOND)

enum {
    LEADER,
    TERM,
    LAST,
    COMMIT,
    /* What the leader or candidate has heard from this node. */
    VOTED_IN,
    ACKNOWLEDGED,
};

static void campaign(struct world *world, struct cue cue);

static bool is_majority(const struct world *world, unsigned variable, int64_t least)
{
    return world_count_at_least(world, variable, least) > world->count / 2;
}

/* a: the index. */
static void on_acknowledgement(struct world *world, struct cue cue)
{
    world_values(world, cue.sender)[ACKNOWLEDGED] = cue.a;
    if (cue.a > world_values(world, cue.process)[COMMIT] && is_majority(world, ACKNOWLEDGED, cue.a))
        world_set(world, cue.process, COMMIT, cue.a);
}

/* a: the index; b: the leader's commit index. */
static void on_entry(struct world *world, struct cue cue)
{
    int64_t *own = world_values(world, cue.process);

    own[LAST] = cue.a;
    own[COMMIT] = MAX(own[COMMIT], cue.b);
    world_publish(world, cue.process, ONLY(LAST) | ONLY(COMMIT));
    world_send(world, cue.process, on_acknowledgement, (struct cue){cue.sender, .a = cue.a});
}

/* a: whether it leads. */
static void usurp(struct world *world, struct cue cue)
{
    world_set(world, cue.process, LEADER, cue.a);
    if (cue.a)
        world_after(world, USURPATION_NS, usurp, (struct cue){.process = cue.process});
}

/* a: when the reign ends. */
static void replicate(struct world *world, struct cue cue)
{
    const struct sim_options *options = &world->options;
    int64_t *own = world_values(world, cue.process);

    if (world->now_ns >= cue.a) {
        /* By then every entry has arrived, so any node may win. */
        world_after(world, TIMEOUT_NS + 2 * (options->delay_ns + options->jitter_ns), campaign,
                    (struct cue){.process = world_other(world, &world->values, cue.process)});
        return;
    }
    if (world_count_at_least(world, TERM, own[TERM]) == world->count && world_take_bug(world))
        world_after(world, 0, usurp,
                    (struct cue){world_other(world, &world->values, cue.process), .a = true});
    own[ACKNOWLEDGED] = own[LAST] + 1;
    world_set(world, cue.process, LAST, own[ACKNOWLEDGED]);
    world_broadcast(world, cue.process, on_entry, (struct cue){.a = own[LAST], .b = own[COMMIT]});
    world_after(world, world_pace_ns(world, 2 * ((int64_t)world->count - 1)), replicate, cue);
}

/* a: the term, here and in a request. */
static void on_vote(struct world *world, struct cue cue)
{
    world_values(world, cue.sender)[VOTED_IN] = cue.a;
    if (world_values(world, cue.process)[LEADER] || !is_majority(world, VOTED_IN, cue.a))
        return;
    world_set(world, cue.process, LEADER, true);
    replicate(world,
              (struct cue){cue.process, .a = world->now_ns + MAX(REIGN_NS, 2 * world->options.jitter_ns)});
}

static void on_request(struct world *world, struct cue cue)
{
    int64_t *own = world_values(world, cue.process);

    own[LEADER] = false;
    own[TERM] = cue.a;
    world_publish(world, cue.process, ONLY(LEADER) | ONLY(TERM));
    world_send(world, cue.process, on_vote, (struct cue){cue.sender, .a = cue.a});
}

static void campaign(struct world *world, struct cue cue)
{
    int64_t *own = world_values(world, cue.process);

    own[VOTED_IN] = own[TERM] + 1;
    world_set(world, cue.process, TERM, own[VOTED_IN]);
    world_broadcast(world, cue.process, on_request, (struct cue){.a = own[TERM]});
}

static void prepare(struct world *world, uint32_t process)
{
    if (!process)
        world_after(world, MILLISECOND, campaign, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    fprintf(out,
            "election: exists(a, b: a.leader && b.leader && a.term == b.term)\n"
            "newest: count(leader && term == max(term)) >= 2\n"
            "complete: exists(a, b: a.commit > b.last && b.leader && b.term >= a.term)\n"
            "durable: count(last >= max(commit)) < %" PRId64 "\n"
            "ahead: max(commit) > max(last)\n"
            "lag: max(commit) - min(commit) > 50\n"
            "lag_pair: exists(a, b: a.commit - b.commit > 50)\n",
            processes / 2 + 1);
}

const struct workload RAFT_WORKLOAD = {
    "raft", 3, {"leader", "term", "last", "commit"}, .prepare = prepare, .predicates = predicates};
