#include "detect/window/causality.h"

#include <sys/param.h>

/* Beyond this the clocks would cost more than they save. */
enum {
    PROCESSES_MAX = 256
};

const uint64_t *causality_past(struct causality *causality, const struct timeline *timeline, uint32_t knower,
                               uint64_t index)
{
    size_t count = timeline->tracks.count;

    if (count > PROCESSES_MAX)
        return NULL;
    if (count != causality->process_count) {
        free(causality->clocks);
        causality->clocks = NEW_ARRAY(uint64_t, count * count);
        causality->process_count = count;
    }

    uint64_t *clock = causality->clocks + knower * count;

    ARRAY_PUSH(causality->pending, (struct origin){knower, .index = index});
    while (causality->pending.count) {
        struct origin known = causality->pending.items[--causality->pending.count];
        const struct track *track = &timeline->tracks.items[known.process];
        uint64_t seen = MAX(clock[known.process], track->oldest);

        clock[known.process] = MAX(clock[known.process], known.index);
        for (uint64_t k = seen + 1; k <= known.index; k++) {
            const struct tick *tick = track_tick(track, k);

            if (tick->origin_process != ID_NONE && clock[tick->origin_process] < tick->origin_index)
                ARRAY_PUSH(causality->pending,
                           (struct origin){tick->origin_process, .index = tick->origin_index});
        }
    }
    return clock;
}

void causality_free(struct causality *causality)
{
    free(causality->clocks);
    ARRAY_FREE(causality->pending);
}
