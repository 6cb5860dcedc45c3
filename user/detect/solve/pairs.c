#include "detect/solve/pairs.h"

/* A lane that has states with a part to play, and where its entries are. */
struct player {
    uint32_t lane;
    size_t first_entry, end_entry;
};

struct pairing {
    const struct core *core;
    const uint8_t *parts;
    const struct climber *least;
    struct climber climber;
    struct valuation valuation;
    const int64_t **rows;
    ARRAY(struct player) players;
    /* An entry is the least cut with one of those states, on the players' lanes only. */
    ARRAY(uint32_t) entries;
};

uint8_t *pairs_tabulate(const struct core *core, const struct window *window, const struct binding *binding)
{
    const struct condition *condition = &core->condition;
    uint8_t *parts = NEW_ARRAY(uint8_t, window->states.count);
    bool joint = core->kind == CORE_JOINT;

    for (int side = 0; side <= joint; side++) {
        ARRAY_FOR_EACH (lane, binding->members[core->roles[side]].processes) {
            for (uint32_t state = window_bottom(window, *lane); state <= window_top(window, *lane); state++) {
                const int64_t *row = window_row(window, state);

                if (!joint)
                    parts[state] = condition_holds(condition, &(struct valuation){.only_row = row}) ? 3 : 0;
                else if (condition->op == OP_EQUAL ||
                         evaluate_admits(condition->expression, core->roles[side], row))
                    parts[state] |= 1U << side;
            }
        }
    }
    return parts;
}

static uint32_t next_part(const struct pairing *pairing, uint32_t lane, uint32_t state)
{
    while (state <= pairing->least->query.high[lane] && !pairing->parts[state])
        state++;
    return state <= pairing->least->query.high[lane] ? state : ID_NONE;
}

/* Moves the climber to the least cut that has a state of the lane, from this one on, with a part to play. */
static bool climb_to_part(struct pairing *pairing, uint32_t lane, uint32_t state)
{
    while ((state = next_part(pairing, lane, state)) != ID_NONE && climber_raise(&pairing->climber, state)) {
        if (pairing->climber.cut[lane] == state)
            return true;
        state = pairing->climber.cut[lane];
    }
    return false;
}

static void scan(struct pairing *pairing, struct player *player)
{
    uint32_t lane = player->lane;

    climber_copy(&pairing->climber, pairing->least);
    player->first_entry = pairing->entries.count;
    for (uint32_t state = pairing->least->cut[lane]; climb_to_part(pairing, lane, state);
         state = pairing->climber.cut[lane] + 1)
        ARRAY_FOR_EACH (other, pairing->players)
            ARRAY_PUSH(pairing->entries, pairing->climber.cut[other->lane]);
    player->end_entry = pairing->entries.count;
}

static bool plays(struct pairing *pairing, uint32_t first, uint32_t second)
{
    const struct window *window = pairing->least->lattice->window;
    const uint32_t states[] = {first, second};

    if (!(pairing->parts[first] & 1) || !(pairing->parts[second] & 2))
        return false;
    if (pairing->core->kind == CORE_TWO)
        return true;
    for (int side = 0; side < 2; side++) {
        uint32_t lane = window->states.items[states[side]].lane;

        pairing->rows[lane] = window_row(window, states[side]);
        scope_set(&pairing->valuation.scope, pairing->valuation.binding, pairing->core->roles[side], lane);
    }
    return condition_holds(&pairing->core->condition, &pairing->valuation);
}

/* Leaves the climber at the cut that it finds. */
static bool match(struct pairing *pairing, size_t a, size_t b)
{
    const struct player *players = pairing->players.items;
    const uint32_t *entries = pairing->entries.items;
    size_t width = pairing->players.count, oldest = players[b].first_entry;

    for (size_t x = players[a].first_entry; x < players[a].end_entry; x += width) {
        while (oldest < players[b].end_entry && entries[oldest + b] < entries[x + b])
            oldest += width;
        for (size_t y = oldest; y < players[b].end_entry && entries[y + a] <= entries[x + a]; y += width) {
            if (plays(pairing, entries[x + a], entries[y + b]) ||
                plays(pairing, entries[y + b], entries[x + a])) {
                climber_copy(&pairing->climber, pairing->least);
                return climber_raise(&pairing->climber, entries[x + a]) &&
                       climber_raise(&pairing->climber, entries[y + b]);
            }
        }
    }
    return false;
}

static bool find(struct pairing *pairing)
{
    const struct climber *least = pairing->least;

    for (uint32_t lane = 0; lane < least->lattice->lane_count; lane++)
        if (next_part(pairing, lane, least->cut[lane]) != ID_NONE)
            ARRAY_PUSH(pairing->players, (struct player){.lane = lane});
    for (size_t b = 0; b < pairing->players.count; b++) {
        struct player *player = &pairing->players.items[b];

        if (pairing->core->kind == CORE_ONE) {
            climber_copy(&pairing->climber, least);
            if (climb_to_part(pairing, player->lane, least->cut[player->lane]))
                return true;
            continue;
        }
        scan(pairing, player);
        for (size_t a = 0; a < b; a++)
            if (match(pairing, a, b))
                return true;
    }
    return false;
}

bool pairs_find(const struct core *core, const uint8_t *parts, const struct binding *binding,
                const struct climber *least, uint32_t *cut)
{
    struct pairing pairing = {core, parts, least, .rows = NEW_ARRAY(const int64_t *, binding->process_count)};

    pairing.valuation = (struct valuation){binding, .rows = pairing.rows};
    climber_init(&pairing.climber, least->lattice);

    bool found = find(&pairing);

    if (found)
        memcpy(cut, pairing.climber.cut, least->lattice->lane_count * sizeof(*cut));
    climber_free(&pairing.climber);
    ARRAY_FREE(pairing.players);
    ARRAY_FREE(pairing.entries);
    free(pairing.rows);
    return found;
}
