/* Proves mutual exclusion as events arrive, in constant time for each. A process is *active* while one of its
 * values is not 0. If each that turns active has already heard, through messages, that the one before is no
 * longer so, those spells form a *chain*, and no snapshot holds two of them at any skew. That is how a
 * healthy token, lock or leadership moves, and it spares such traces all further work. A zeroed one is ready.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct custody {
    uint64_t breaks;   /* spells that began a new chain */
    uint64_t releases; /* spells that ended as the latest of their chain */
    bool held;
    uint32_t holder;
};

/* What one process knows: from its event `since` on, it has heard of that many releases. */
struct hearsay {
    uint64_t releases, since;
};

static inline void custody_receive(const struct custody *custody, struct hearsay *receiver, uint64_t index,
                                   const struct hearsay *sender, uint64_t send_index)
{
    if (receiver->releases != custody->releases && sender->releases == custody->releases &&
        send_index >= sender->since)
        *receiver = (struct hearsay){custody->releases, index};
}

/* Returns the number of the spell's chain, from 1. */
static inline uint64_t custody_acquire(struct custody *custody, uint32_t process,
                                       const struct hearsay *hearsay)
{
    custody->breaks += custody->held || hearsay->releases != custody->releases;
    custody->held = true;
    custody->holder = process;
    return custody->breaks + 1;
}

static inline void custody_release(struct custody *custody, uint32_t process, struct hearsay *hearsay,
                                   uint64_t index)
{
    if (!custody->held || custody->holder != process)
        return;
    custody->held = false;
    *hearsay = (struct hearsay){++custody->releases, index};
}
