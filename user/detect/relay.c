#include "detect/relay.h"

int64_t relay_slack(const struct catalog *catalog, uint32_t sender, uint32_t receiver, int64_t skew_max_ns)
{
    uint32_t recorder = catalog->processes.items[receiver].recorder;
    bool one_clock = sender == ID_NONE ? catalog->recorders.count == 1
                                       : catalog->processes.items[sender].recorder == recorder;

    return recorder != ID_NONE && one_clock ? 0 : skew_max_ns;
}

bool relay_possible(const struct catalog *catalog, const struct finding *finding, uint32_t receiver,
                    int64_t received_ns, int64_t skew_max_ns)
{
    for (uint32_t process = 0; finding->states[receiver].matters && process < finding->state_count;
         process++) {
        const struct witness_state *state = &finding->states[process];

        if (state->matters && process != receiver &&
            time_add(received_ns, relay_slack(catalog, process, receiver, skew_max_ns)) > state->last_ns)
            return true;
    }
    return false;
}
