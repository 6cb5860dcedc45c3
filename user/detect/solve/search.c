#include "detect/solve/search.h"

#include "detect/window/bisect.h"

#include <sys/param.h>

/* The least size of a piece of an interval, in states and in multiples of the skew. */
enum {
    PIECE_STATES = 256,
    PIECE_SKEWS = 3,
};

struct search {
    const struct job *job;
    struct oracle *oracle;
    const struct window *window;
    uint32_t *low, *high, *trial;
    /* The violation found last. */
    uint32_t *cut;
    struct extent extent;
    bool found, undecided;
};

/* Once the oracle has given up, nothing more is found, which ends every loop. */
static bool ask(struct search *search, int64_t skew_ns)
{
    if (search->undecided)
        return false;

    enum outcome outcome =
        oracle_ask(search->oracle, &(struct query){search->low, search->high, skew_ns}, search->trial);

    search->undecided = outcome == OUTCOME_UNDECIDED;
    if (outcome != OUTCOME_FOUND)
        return false;
    memcpy(search->cut, search->trial, window_lane_count(search->window) * sizeof(*search->cut));
    search->extent = window_extent(search->window, search->cut);
    search->found = true;
    return true;
}

static bool fits_at_once(struct search *search, int64_t x, int64_t y, int64_t skew_ns)
{
    const struct state *states = search->window->states.items;

    for (size_t lane = 0; lane < window_lane_count(search->window); lane++) {
        size_t bottom = window_bottom(search->window, lane), end = window_top(search->window, lane) + 1;
        size_t low = BISECT(i, bottom, end, states[i].last_ns >= x);
        size_t beyond = BISECT(i, low, end, states[i].first_ns > y);

        if (beyond == low)
            return false;
        search->low[lane] = (uint32_t)low;
        search->high[lane] = (uint32_t)beyond - 1;
    }
    return ask(search, skew_ns);
}

/* Whether a violation with at most this skew fits [x, y]. A long interval is tried in overlapping pieces:
 * cuts and solvers take more than linear time, and the first piece with a violation spares the rest. */
static bool fits(struct search *search, int64_t x, int64_t y, int64_t skew_ns)
{
    const struct lattice *lattice = &search->oracle->lattice;
    int64_t least_length_ns = skew_ns < TIME_MAX / PIECE_SKEWS ? PIECE_SKEWS * skew_ns : TIME_MAX;

    for (int64_t from_ns = x; from_ns <= y && !search->undecided;) {
        size_t beyond = BISECT(i, 0, lattice->state_count, lattice->by_first[i].at_ns > from_ns) +
                        PIECE_STATES + lattice->lane_count;
        int64_t to_ns = y;

        if (beyond < lattice->state_count && least_length_ns < TIME_MAX)
            to_ns = MIN(y, MAX(lattice->by_first[beyond].at_ns, time_add(from_ns, least_length_ns)));
        if (fits_at_once(search, MAX(x, reach_back(from_ns, skew_ns)), to_ns, skew_ns))
            return true;
        if (to_ns == y)
            break;
        from_ns = to_ns + 1;
    }
    return false;
}

/* Which of `count` candidates to try, counted from the tightest. The loosest goes first, since a scan's
 * answer is usually the best already; then come small intervals, which are cheap, before the middle. */
static size_t pick(size_t count, unsigned round)
{
    return round ? MIN(count / 2, (size_t)1 << MIN(2 * round + 1, 40)) : count - 1;
}

/* The least y that a violation fits with x, given that the one found last fits some. */
static int64_t earliest_end(struct search *search, int64_t x, int64_t skew_ns)
{
    const struct lattice *lattice = &search->oracle->lattice;
    const struct timed_state *firsts = lattice->by_first;
    int64_t best = MAX(x, search->extent.first_ns), least = x;

    for (unsigned round = 0; least < best && !search->undecided; round++) {
        size_t from = BISECT(i, 0, lattice->state_count, firsts[i].at_ns > least);
        size_t to = BISECT(i, from, lattice->state_count, firsts[i].at_ns >= best);
        size_t chosen = pick(to - from + 1, round);
        int64_t y = chosen ? firsts[from + chosen - 1].at_ns : least;

        if (fits(search, x, y, skew_ns))
            best = MAX(x, search->extent.first_ns);
        else
            least = firsts[BISECT(i, from, to, firsts[i].at_ns > y)].at_ns;
    }
    return best;
}

/* The greatest x that a violation fits with y, likewise. */
static int64_t latest_start(struct search *search, int64_t y)
{
    const struct lattice *lattice = &search->oracle->lattice;
    const struct timed_state *lasts = lattice->by_last;
    int64_t best = MIN(y, search->extent.last_ns), greatest = y;

    for (unsigned round = 0; greatest > best && !search->undecided; round++) {
        size_t from = BISECT(i, 0, lattice->state_count, lasts[i].at_ns > best);
        size_t to = BISECT(i, from, lattice->state_count, lasts[i].at_ns >= greatest);
        size_t chosen = pick(to - from + 1, round);
        int64_t x = chosen ? lasts[to - chosen].at_ns : greatest;

        if (fits(search, x, y, search->job->skew_ns))
            best = MIN(y, search->extent.last_ns);
        else
            greatest = lasts[BISECT(i, from, to, lasts[i].at_ns >= x) - 1].at_ns;
    }
    return best;
}

/* The least skew of the violations that fit [x, y], given that the one found last does. */
static int64_t least_skew(struct search *search, int64_t x, int64_t y)
{
    int64_t best = extent_skew(search->extent), least = 0;

    for (unsigned round = 0; least < best && !search->undecided; round++) {
        int64_t skew_ns = round % 3 == 1 ? best - 1 : least + (round ? (best - least) / 2 : 0);

        if (fits(search, x, y, skew_ns))
            best = extent_skew(search->extent);
        else
            least = skew_ns + 1;
    }
    return best;
}

/* Which model a solver returns depends on what it solved before. The first cut in dictionary order does not.
 */
static void choose_first_cut(struct search *search, int64_t x, int64_t y)
{
    if (!fits_at_once(search, x, y, TIME_MAX))
        return;
    for (size_t lane = 0; lane < search->job->binding->process_count; lane++) {
        for (uint32_t least = search->low[lane]; least < search->cut[lane] && !search->undecided;) {
            search->high[lane] = least + (search->cut[lane] - 1 - least) / 2;
            if (!ask(search, TIME_MAX))
                least = search->high[lane] + 1;
        }
        search->high[lane] = search->cut[lane];
    }
}

static void add_run(struct search *search, struct run run, struct answer *answer)
{
    ARRAY_PUSH(answer->runs, run);
    for (size_t lane = 0; lane < search->job->binding->process_count; lane++)
        ARRAY_PUSH(answer->events, search->window->states.items[search->cut[lane]].events);
}

/* Narrows the violation found last to the best that fits [x, y]. */
static void find_best(struct search *search, int64_t x, int64_t y, struct run *run)
{
    int64_t skew_ns = least_skew(search, x, y);

    run->best_to_ns = earliest_end(search, x, skew_ns);
    run->best_from_ns = MIN(run->best_to_ns, search->extent.last_ns);
    if (smt_calls(search->oracle->smt))
        choose_first_cut(search, run->best_from_ns, run->best_to_ns);
}

/* Follows a run to its end. No violation that starts before `*x` is new; it is left just after the start of
 * the run's last tight interval. Returns whether another run may follow. */
static bool follow_run(struct search *search, int64_t *x, struct run *run)
{
    const struct job *job = search->job;

    run->from_ns = run->to_ns = earliest_end(search, *x, job->skew_ns);
    for (bool first = true;; first = false) {
        int64_t limit = job->skew_ns == TIME_MAX ? TIME_MAX : time_add(run->to_ns, MAX(job->skew_ns, 1));

        limit = MIN(limit, job->span.to_ns);
        if (!first && !fits(search, *x, limit, job->skew_ns))
            return limit < job->span.to_ns;

        int64_t start = latest_start(search, limit);

        run->to_ns = earliest_end(search, start, job->skew_ns);
        if (limit == job->span.to_ns)
            return false;
        /* While one violation holds, every instant is tight. */
        if (start == limit)
            run->to_ns = start = MIN(search->extent.last_ns, job->span.to_ns);
        if (start == job->span.to_ns)
            return false;
        *x = start + 1;
    }
}

/* A run that carries on an earlier finding needs a best interval only if that beats the finding's. If not,
 * its last one will do. */
static bool is_no_better(struct search *search, int64_t x, struct run *run)
{
    const struct job *job = search->job;

    if (!job->follows || !runs_join(job->earlier_to_ns, run->from_ns, job->skew_ns))
        return false;
    run->best_to_ns = run->to_ns;
    run->best_from_ns = MIN(run->to_ns, search->extent.last_ns);
    return !job->earlier_skew_ns || !fits(search, x, run->to_ns, job->earlier_skew_ns - 1);
}

static void take_one_piece(struct search *search, int64_t *x, struct run *run)
{
    int64_t y = earliest_end(search, *x, search->job->skew_ns), start = latest_start(search, y);

    if (smt_calls(search->oracle->smt))
        choose_first_cut(search, start, y);
    *run = (struct run){y, start == y ? MIN(search->extent.last_ns, search->job->span.to_ns) : y, start, y};
    *x = time_add(start == y ? run->to_ns : start, 1);
}

static void find_runs(struct search *search, struct answer *answer)
{
    const struct job *job = search->job;
    struct span span = job->span;
    int64_t x = span.floor_ns;
    bool more = fits(search, x, span.to_ns, job->skew_ns);

    if (more && x < span.from_ns && fits(search, x, span.from_ns - 1, job->skew_ns)) {
        x = latest_start(search, span.from_ns - 1) + 1;
        search->found = false;
        more = fits(search, x, span.to_ns, job->skew_ns);
    }
    while (more) {
        struct run run;
        int64_t run_x = x;

        if (job->itemized) {
            take_one_piece(search, &x, &run);
            more = run.to_ns < span.to_ns || run.best_from_ns < run.best_to_ns;
        } else {
            more = follow_run(search, &x, &run);
            if (!is_no_better(search, run_x, &run))
                find_best(search, run_x, run.to_ns, &run);
        }
        if (search->undecided)
            break;
        add_run(search, run, answer);
        answer->undecided_from_ns = MIN(time_add(run.to_ns, 1), span.to_ns);
        search->found = false;
        more = more && fits(search, x, span.to_ns, job->skew_ns);
    }
}

/* A violation that was found before time ran out is no less real. */
static void salvage(struct search *search, struct answer *answer)
{
    int64_t y = MAX(search->extent.first_ns, answer->undecided_from_ns);
    int64_t x = MIN(search->extent.last_ns, y);

    if (x >= reach_back(y, search->job->skew_ns))
        add_run(search, (struct run){y, y, x, y}, answer);
}

void search_job(const struct job *job, struct oracle *oracle, struct answer *answer)
{
    size_t lanes = oracle->lattice.lane_count;
    uint32_t *cuts = NEW_ARRAY(uint32_t, 4 * lanes);
    struct search search = {job,          oracle,           oracle->lattice.window, cuts,
                            cuts + lanes, cuts + 2 * lanes, .cut = cuts + 3 * lanes};
    struct run run;

    answer->undecided_from_ns = job->span.from_ns;
    if (job->goal == GOAL_FINDINGS || job->itemized) {
        find_runs(&search, answer);
        if (search.undecided && search.found)
            salvage(&search, answer);
    } else if (fits(&search, job->span.floor_ns, job->span.to_ns, job->skew_ns)) {
        find_best(&search, job->span.floor_ns, job->span.to_ns, &run);
        run.from_ns = run.to_ns = run.best_to_ns;
        add_run(&search, run, answer);
    }
    answer->undecided = search.undecided;
    free(cuts);
}
