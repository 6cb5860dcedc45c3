/* Accounts pay one another. Money leaves one before the message is sent and reaches the other after it is
 * received, so no snapshot has more than there was at first. The bug is a credit from nowhere, soon undone.
 */
#include "sim/world.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
    BALANCE
};

enum {
    OPENING_BALANCE = 1000,
    PAYMENT_MAX = 50,
};

/* a: the amount. */
static void credit(struct world *world, struct cue cue)
{
    world_set(world, cue.process, BALANCE, world_values(world, cue.process)[BALANCE] + cue.a);
}

static void pay(struct world *world, struct cue cue)
{
    int64_t wanted = 1 + (int64_t)rng_below(&world->values, PAYMENT_MAX);
    int64_t amount = MIN(wanted, world_values(world, cue.process)[BALANCE]);

    if (world_take_bug(world)) {
        /* More than can be in flight. */
        amount = (int64_t)OPENING_BALANCE * world->count + 1;
        credit(world, (struct cue){cue.process, .a = amount});
        world_after(world, 1, credit, (struct cue){cue.process, .a = -amount});
    } else {
        credit(world, (struct cue){cue.process, .a = -amount});
        world_send(world, cue.process, credit,
                   (struct cue){world_other(world, &world->values, cue.process), .a = amount});
    }
    world_after(world, world_pace_ns(world, world->count), pay, cue);
}

static void prepare(struct world *world, uint32_t process)
{
    world_values(world, process)[BALANCE] = OPENING_BALANCE;
    world_after(world, world_pace_ns(world, world->count), pay, (struct cue){.process = process});
}

static void predicates(FILE *out, int64_t processes)
{
    fprintf(out, "minted: sum(balance) > %" PRId64 "\noverdrawn: min(balance) < 0\n",
            OPENING_BALANCE * processes);
}

const struct workload BANK_WORKLOAD = {"bank", 2, {"balance"}, .prepare = prepare, .predicates = predicates};
