#include "detect/window/horizon.h"

#include <sys/param.h>

int64_t horizon_floor(struct horizon *horizon, const struct timeline *timeline, int64_t from_ns,
                      int64_t to_ns)
{
    const struct track *tracks = timeline->tracks.items;
    size_t count = timeline->tracks.count;
    int64_t floor_ns = from_ns;

    if (from_ns == TIME_MIN)
        return TIME_MIN;
    for (uint32_t knower = 0; knower < count; knower++) {
        uint64_t next = track_state_begun(&tracks[knower], from_ns - 1) + 1;

        if (next > track_newest(&tracks[knower]) || track_tick(&tracks[knower], next)->l > to_ns)
            continue;

        const uint64_t *past = causality_past(&horizon->causality, timeline, knower, next);

        if (!past)
            return TIME_MIN;
        for (size_t p = 0; p < count; p++) {
            uint64_t known = MAX(past[p], tracks[p].least);
            int64_t last_ns = known < tracks[p].oldest ? TIME_MIN : track_last(&tracks[p], known);

            floor_ns = MIN(floor_ns, last_ns);
        }
    }
    return floor_ns;
}

void horizon_free(struct horizon *horizon)
{
    causality_free(&horizon->causality);
}
