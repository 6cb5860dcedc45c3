#include "report/witness.h"

#include "base/nanos.h"

struct witness_bounds witness_bounds(const struct finding *finding)
{
    struct witness_bounds bounds = {TIME_MIN, TIME_MAX, ID_NONE, ID_NONE};

    /* Those that matter go first, so that they win ties. */
    for (int matters = 1; matters >= 0; matters--) {
        for (uint32_t process = 0; process < finding->state_count; process++) {
            const struct witness_state *state = &finding->states[process];

            if (state->matters == matters && state->first_ns > bounds.latest_first_ns) {
                bounds.latest_first_ns = state->first_ns;
                bounds.latest = process;
            }
            if (state->matters == matters && state->last_ns < bounds.earliest_last_ns) {
                bounds.earliest_last_ns = state->last_ns;
                bounds.earliest = process;
            }
        }
    }
    return bounds;
}

int64_t witness_skew(const struct witness_bounds *bounds)
{
    return bounds->latest_first_ns > bounds->earliest_last_ns
               ? time_sub(bounds->latest_first_ns, bounds->earliest_last_ns)
               : 0;
}

int64_t witness_cut_ns(const struct witness_state *state, const struct witness_bounds *bounds)
{
    int64_t wanted_ns = bounds->latest == ID_NONE ? bounds->earliest_last_ns : bounds->latest_first_ns;

    return state->last_ns < wanted_ns ? state->last_ns : wanted_ns;
}

size_t witness_choose(const struct finding *finding, uint32_t *processes, size_t room, size_t *left_out)
{
    struct witness_bounds bounds = witness_bounds(finding);
    size_t reserved = 0;
    size_t count = 0;

    for (uint32_t process = 0; process < finding->state_count; process++)
        reserved +=
            finding->states[process].matters && (process == bounds.latest || process == bounds.earliest);
    *left_out = 0;
    for (uint32_t process = 0; process < finding->state_count; process++) {
        if (!finding->states[process].matters)
            continue;
        reserved -= process == bounds.latest || process == bounds.earliest;
        if (count + reserved < room)
            processes[count++] = process;
        else
            ++*left_out;
    }
    return count;
}

static bool holds_event(const struct finding *finding, uint32_t process, uint64_t index)
{
    return process < finding->state_count && index <= finding->states[process].events;
}

enum passage witness_passage(const struct finding *finding, const struct exchange *exchange)
{
    if (holds_event(finding, exchange->receiver, exchange->receive_index))
        return PASSAGE_BEFORE;
    return holds_event(finding, exchange->sender, exchange->send_index) ? PASSAGE_IN_FLIGHT : PASSAGE_AFTER;
}
