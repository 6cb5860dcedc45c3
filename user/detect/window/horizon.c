#include "detect/window/horizon.h"

#include <sys/param.h>

/* Beyond this the clocks would cost more than they save. */
enum {
    PROCESSES_MAX = 256
};

static void learn(struct horizon *horizon, const struct timeline *timeline, uint32_t knower, uint64_t index)
{
    uint64_t *clock = horizon->clocks + knower * horizon->process_count;

    ARRAY_PUSH(horizon->pending, (struct origin){knower, .index = index});
    while (horizon->pending.count) {
        struct origin known = horizon->pending.items[--horizon->pending.count];
        const struct track *track = &timeline->tracks.items[known.process];
        uint64_t seen = MAX(clock[known.process], track->oldest);

        clock[known.process] = MAX(clock[known.process], known.index);
        for (uint64_t k = seen + 1; k <= known.index; k++) {
            const struct tick *tick = track_tick(track, k);

            if (tick->origin_process != ID_NONE && clock[tick->origin_process] < tick->origin_index)
                ARRAY_PUSH(horizon->pending,
                           (struct origin){tick->origin_process, .index = tick->origin_index});
        }
    }
}

int64_t horizon_floor(struct horizon *horizon, const struct timeline *timeline, int64_t from_ns,
                      int64_t to_ns)
{
    const struct track *tracks = timeline->tracks.items;
    size_t count = timeline->tracks.count;
    int64_t floor_ns = from_ns;

    if (count > PROCESSES_MAX || from_ns == TIME_MIN)
        return TIME_MIN;
    if (count != horizon->process_count) {
        free(horizon->clocks);
        horizon->clocks = NEW_ARRAY(uint64_t, count * count);
        horizon->process_count = count;
    }
    for (uint32_t knower = 0; knower < count; knower++) {
        uint64_t next = track_state_begun(&tracks[knower], from_ns - 1) + 1;

        if (next > track_newest(&tracks[knower]) || track_tick(&tracks[knower], next)->l > to_ns)
            continue;
        learn(horizon, timeline, knower, next);
        for (size_t p = 0; p < count; p++) {
            uint64_t known = MAX(horizon->clocks[knower * count + p], tracks[p].least);
            int64_t last_ns = known < tracks[p].oldest ? TIME_MIN : track_last(&tracks[p], known);

            floor_ns = MIN(floor_ns, last_ns);
        }
    }
    return floor_ns;
}

void horizon_free(struct horizon *horizon)
{
    free(horizon->clocks);
    ARRAY_FREE(horizon->pending);
}
