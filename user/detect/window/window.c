#include "detect/window/window.h"

#include "predicate/evaluate.h"

#include <sys/param.h>

void window_clear(struct window *window, size_t slot_count)
{
    window->states.count = window->lane_starts.count = window->edges.count = window->rows.count = 0;
    window->slot_count = slot_count;
    window->row_count = 0;
    ARRAY_RESERVE(window->states, 1);
    ARRAY_RESERVE(window->edges, 1);
    ARRAY_RESERVE(window->rows, 1);
}

void window_add_row(struct window *window, const int64_t *row)
{
    ARRAY_RESERVE(window->rows, window->rows.count + window->slot_count);
    for (size_t slot = 0; slot < window->slot_count; slot++)
        window->rows.items[window->rows.count++] = row[slot];
    window->row_count++;
}

static bool differs(const struct window *window, const int64_t *row, const bool *reads)
{
    const int64_t *previous = window->rows.items + window->rows.count - window->slot_count;

    for (size_t slot = 0; slot < window->slot_count; slot++)
        if (reads[slot] && row[slot] != previous[slot])
            return true;
    return false;
}

static void copy_lane(struct window *window, const struct track *track, const bool *reads, uint32_t lane,
                      const uint64_t *least)
{
    size_t update = track_update_in(track, least[lane]);
    uint32_t bottom = window_bottom(window, lane), top = window_top(window, lane);
    uint64_t k = least[lane];

    window_add_row(window, track->rows.items + update * window->slot_count);
    for (uint32_t at = bottom; at <= top; at++, k++) {
        const struct tick *tick = track_tick(track, k);
        uint32_t origin = tick->origin_process, first_edge = (uint32_t)window->edges.count;

        if (update + 1 < track->updates.count && track->updates.items[update + 1].index == k) {
            const int64_t *row = track->rows.items + ++update * window->slot_count;

            if (differs(window, row, reads))
                window_add_row(window, row);
        }
        if (origin != ID_NONE && tick->origin_index > least[origin])
            window->edges.items[window->edges.count++] =
                window_bottom(window, origin) + (uint32_t)(tick->origin_index - least[origin]);
        window->states.items[at] = (struct state){
            .first_ns = tick->l,
            .last_ns = track_last(track, k),
            .events = k,
            .lane = lane,
            .row = (uint32_t)window->row_count - 1,
            .first_edge = first_edge,
            .edge_count = (uint32_t)window->edges.count - first_edge,
        };
    }
}

bool window_extract(struct window *window, const struct timeline *timeline, const struct binding *binding,
                    int64_t floor_ns, int64_t to_ns)
{
    size_t count = timeline->tracks.count, total = 0;
    uint64_t *least = NEW_ARRAY(uint64_t, 2 * count), *greatest = least + count;
    bool exists = timeline_least_cut(timeline, floor_ns, least) &&
                  timeline_greatest_cut(timeline, to_ns, least, greatest);

    window_clear(window, binding->slot_count);
    if (exists) {
        for (size_t lane = 0; lane < count; lane++) {
            ARRAY_PUSH(window->lane_starts, (uint32_t)total);
            total += greatest[lane] - least[lane] + 1;
        }
        /* Numbering them would need more memory than the states themselves could have. */
        if (total > INT32_MAX)
            alloc_failed();
        ARRAY_PUSH(window->lane_starts, (uint32_t)total);
        ARRAY_RESERVE(window->states, total);
        ARRAY_RESERVE(window->edges, total);
        window->states.count = total;
        for (uint32_t lane = 0; lane < count; lane++)
            copy_lane(window, &timeline->tracks.items[lane], binding->reads + lane * binding->slot_count,
                      lane, least);
    }
    free(least);
    return exists;
}

struct extent window_extent(const struct window *window, const uint32_t *cut)
{
    struct extent extent = {TIME_MIN, TIME_MAX};

    for (size_t lane = 0; lane < window_lane_count(window); lane++) {
        extent.first_ns = MAX(extent.first_ns, window->states.items[cut[lane]].first_ns);
        extent.last_ns = MIN(extent.last_ns, window->states.items[cut[lane]].last_ns);
    }
    return extent;
}

void window_choose(const struct window *window, size_t process_count, const uint32_t *low,
                   const uint32_t *high, struct choices *choices)
{
    const struct state *states = window->states.items;

    for (size_t lane = 0; lane < process_count; lane++)
        choices[lane] = (struct choices){window_row(window, low[lane]),
                                         states[high[lane]].row - states[low[lane]].row + 1};
}

bool window_satisfies(const struct window *window, const struct binding *binding, const uint32_t *cut)
{
    const int64_t **rows = NEW_ARRAY(const int64_t *, binding->process_count);

    for (size_t lane = 0; lane < binding->process_count; lane++)
        rows[lane] = window_row(window, cut[lane]);

    bool holds = evaluate_truth(binding->root, &(struct valuation){binding, .rows = rows});

    free(rows);
    return holds;
}

void window_free(struct window *window)
{
    ARRAY_FREE(window->states);
    ARRAY_FREE(window->lane_starts);
    ARRAY_FREE(window->edges);
    ARRAY_FREE(window->rows);
}
