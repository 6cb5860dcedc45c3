#include "detect/window/reduce.h"

#include <sys/param.h>

/* A change, by its number as a reduced state, which is also its row. */
struct mark {
    uint32_t lane, change;
};

/* Changes whose causal pasts cover all those in an event's: at most one a lane, in the order of the lanes. */
struct frontier {
    uint32_t first, count;
};

struct note {
    int64_t past_ns;   /* the latest l in the causal past */
    int64_t future_ns; /* the earliest `last` before anything in the causal future */
    struct frontier frontier;
};

/* A snapshot whose states all last beyond `after_ns` has one that begins at `reach_ns` or later. */
struct stair {
    int64_t after_ns, reach_ns;
};

struct staircase {
    ARRAY(struct stair) stairs;
};

struct reducer {
    const struct window *whole;
    struct window *reduced;
    ARRAY(struct note) notes; /* by state */
    ARRAY(struct mark) marks;
    ARRAY(uint32_t) order;   /* causal, without the first state of each lane */
    ARRAY(uint32_t) visited; /* by lane, the latest state */
    ARRAY(uint32_t) wanted;
    struct staircase staircase, spare;
};

struct reducer *reducer_new(void)
{
    return NEW(struct reducer);
}

static struct frontier unite(struct reducer *reducer, struct frontier a, struct frontier b)
{
    if (!b.count || (a.count && a.first == b.first))
        return a;
    if (!a.count)
        return b;
    ARRAY_RESERVE(reducer->marks, reducer->marks.count + a.count + b.count);

    struct mark *start = reducer->marks.items + reducer->marks.count, *out = start;
    const struct mark *x = reducer->marks.items + a.first, *x_end = x + a.count;
    const struct mark *y = reducer->marks.items + b.first, *y_end = y + b.count;
    bool beyond_a = false, beyond_b = false;

    while (x != x_end && y != y_end) {
        bool take_x = x->lane <= y->lane, take_y = y->lane <= x->lane;
        uint32_t from_x = take_x ? x->change : 0, from_y = take_y ? y->change : 0;

        *out++ = (struct mark){MIN(x->lane, y->lane), MAX(from_x, from_y)};
        beyond_a |= from_y > from_x;
        beyond_b |= from_x > from_y;
        x += take_x;
        y += take_y;
    }
    if (!beyond_a && y == y_end)
        return a;
    if (!beyond_b && x == x_end)
        return b;
    while (x != x_end)
        *out++ = *x++;
    while (y != y_end)
        *out++ = *y++;

    struct frontier united = {(uint32_t)reducer->marks.count, (uint32_t)(out - start)};

    reducer->marks.count += united.count;
    if (reducer->marks.count > INT32_MAX)
        alloc_failed();
    return united;
}

static void keep_change(struct reducer *reducer, const struct state *state, struct note *note)
{
    struct window *reduced = reducer->reduced;
    uint32_t first_edge = (uint32_t)reduced->edges.count;

    for (uint32_t i = 0; i < note->frontier.count; i++) {
        struct mark mark = reducer->marks.items[note->frontier.first + i];

        if (mark.lane != state->lane)
            ARRAY_PUSH(reduced->edges, mark.change);
    }
    reduced->states.items[state->row] = (struct state){
        .first_ns = note->past_ns,
        .events = state->events,
        .lane = state->lane,
        .row = state->row,
        .first_edge = first_edge,
        .edge_count = (uint32_t)reduced->edges.count - first_edge,
        .rank = (uint32_t)reducer->order.count,
    };
    note->frontier = (struct frontier){(uint32_t)reducer->marks.count, 1};
    ARRAY_PUSH(reducer->marks, (struct mark){state->lane, state->row});
}

/* Visits a lane up to `goal`, or until it meets a receive whose send is not visited, which it returns. */
static uint32_t visit(struct reducer *reducer, uint32_t goal)
{
    const struct state *states = reducer->whole->states.items;
    struct note *notes = reducer->notes.items;
    uint32_t *visited = reducer->visited.items, lane = states[goal].lane;

    for (uint32_t at = visited[lane] + 1; at <= goal; at++) {
        const struct state *state = &states[at];
        struct note note = {MAX(notes[at - 1].past_ns, state->first_ns), state[-1].last_ns,
                            notes[at - 1].frontier};

        if (state->edge_count) {
            uint32_t send = reducer->whole->edges.items[state->first_edge];

            if (visited[states[send].lane] < send)
                return send;
            note.past_ns = MAX(note.past_ns, notes[send].past_ns);
            note.frontier = unite(reducer, note.frontier, notes[send].frontier);
        }
        if (state->row != state[-1].row)
            keep_change(reducer, state, &note);
        notes[at] = note;
        visited[lane] = reducer->order.items[reducer->order.count++] = at;
    }
    return ID_NONE;
}

static bool pass_forward(struct reducer *reducer)
{
    size_t lane_count = window_lane_count(reducer->whole);

    for (size_t lane = 0; lane < lane_count; lane++) {
        reducer->wanted.count = 0;
        ARRAY_PUSH(reducer->wanted, window_top(reducer->whole, lane));
        while (reducer->wanted.count) {
            uint32_t send = visit(reducer, ARRAY_LAST(reducer->wanted));

            if (send == ID_NONE)
                reducer->wanted.count--;
            else if (reducer->wanted.count < lane_count)
                ARRAY_PUSH(reducer->wanted, send);
            else
                return false;
        }
    }
    return true;
}

static void pass_backward(struct reducer *reducer)
{
    const struct window *whole = reducer->whole;
    struct note *notes = reducer->notes.items;

    for (size_t i = reducer->order.count; i--;) {
        uint32_t at = reducer->order.items[i];
        const struct state *state = &whole->states.items[at];
        uint32_t send = state->edge_count ? whole->edges.items[state->first_edge] : at;
        int64_t future_ns = notes[at].future_ns;

        notes[at - 1].future_ns = MIN(notes[at - 1].future_ns, future_ns);
        notes[send].future_ns = MIN(notes[send].future_ns, future_ns);
        if (state->row != state[-1].row)
            reducer->reduced->states.items[state->row - 1].last_ns = future_ns;
    }
}

static void climb(struct staircase *staircase, struct stair stair)
{
    if (staircase->stairs.count && ARRAY_LAST(staircase->stairs).reach_ns >= stair.reach_ns)
        return;
    if (staircase->stairs.count && ARRAY_LAST(staircase->stairs).after_ns == stair.after_ns)
        staircase->stairs.count--;
    ARRAY_PUSH(staircase->stairs, stair);
}

static void merge_stairs_of(struct reducer *reducer, size_t lane)
{
    const struct state *states = reducer->whole->states.items;
    struct staircase old = reducer->staircase, merged = reducer->spare;
    size_t taken = 0;

    merged.stairs.count = 0;
    for (uint32_t at = window_bottom(reducer->whole, lane) + 1; at <= window_top(reducer->whole, lane);
         at++) {
        struct stair stair = {states[at - 1].last_ns, reducer->notes.items[at].past_ns};

        if (stair.reach_ns <= states[at].first_ns || stair.reach_ns == reducer->notes.items[at - 1].past_ns)
            continue;
        while (taken < old.stairs.count && old.stairs.items[taken].after_ns <= stair.after_ns)
            climb(&merged, old.stairs.items[taken++]);
        climb(&merged, stair);
    }
    while (taken < old.stairs.count)
        climb(&merged, old.stairs.items[taken++]);
    reducer->staircase = merged;
    reducer->spare = old;
}

static void add_clock_lane(struct reducer *reducer)
{
    struct window *reduced = reducer->reduced;
    uint32_t lane_count = (uint32_t)window_lane_count(reducer->whole);
    struct state state = {TIME_MIN, TIME_MAX, .lane = lane_count};

    reducer->staircase.stairs.count = 0;
    for (size_t lane = 0; lane < lane_count; lane++)
        merge_stairs_of(reducer, lane);
    ARRAY_PUSH(reduced->lane_starts, (uint32_t)reduced->states.count);
    ARRAY_PUSH(reduced->states, state);
    ARRAY_FOR_EACH (stair, reducer->staircase.stairs) {
        ARRAY_LAST(reduced->states).last_ns = stair->after_ns;
        state.first_ns = stair->reach_ns;
        ARRAY_PUSH(reduced->states, state);
    }
    ARRAY_PUSH(reduced->lane_starts, (uint32_t)reduced->states.count);
}

bool reducer_run(struct reducer *reducer, const struct window *whole, struct window *reduced)
{
    const struct state *states = whole->states.items;

    reducer->whole = whole;
    reducer->reduced = reduced;
    reducer->marks.count = reducer->order.count = reducer->visited.count = 0;
    ARRAY_RESERVE(reducer->notes, whole->states.count);
    ARRAY_RESERVE(reducer->order, whole->states.count);
    window_clear(reduced, whole->slot_count);
    for (size_t row = 0; row < whole->row_count; row++)
        window_add_row(reduced, whole->rows.items + row * whole->slot_count);
    ARRAY_RESERVE(reduced->states, whole->row_count);
    reduced->states.count = whole->row_count;
    for (size_t lane = 0; lane < window_lane_count(whole); lane++) {
        uint32_t bottom = window_bottom(whole, lane);

        ARRAY_PUSH(reduced->lane_starts, states[bottom].row);
        ARRAY_PUSH(reducer->visited, bottom);
        reducer->notes.items[bottom] = (struct note){.past_ns = states[bottom].first_ns};
        reduced->states.items[states[bottom].row] = states[bottom];
    }
    if (!pass_forward(reducer))
        return false;
    pass_backward(reducer);
    for (size_t lane = 0; lane < window_lane_count(whole); lane++) {
        const struct state *top = &states[window_top(whole, lane)];

        reduced->states.items[top->row].last_ns = top->last_ns;
    }
    add_clock_lane(reducer);
    return true;
}

void reducer_free(struct reducer *reducer)
{
    if (!reducer)
        return;
    ARRAY_FREE(reducer->notes);
    ARRAY_FREE(reducer->marks);
    ARRAY_FREE(reducer->order);
    ARRAY_FREE(reducer->visited);
    ARRAY_FREE(reducer->wanted);
    ARRAY_FREE(reducer->staircase.stairs);
    ARRAY_FREE(reducer->spare.stairs);
    free(reducer);
}
