/* The formula of section 6 of Tekken Valapil et al. (RV 2017): for each process one integer nl = c' l + c, a
 * constraint for each message and for each interval of each variable, and the predicate. It is corrected in
 * four places, which docs/detection.md lists. An event's c is its rank among those with its l, and l counts
 * from the window's beginning. */
#include "detect/smt/encode.h"

#include <sys/param.h>

struct paper {
    struct smt *smt;
    const struct window *window;
    uint32_t *low, *high;
    Z3_ast *past;    /* by state: nl is at least its stamp */
    uint32_t *ranks; /* by state */
    wide scale;      /* c' */
    int64_t origin_ns;
};

static void rank_events(struct paper *paper)
{
    const struct state *states = paper->window->states.items;

    paper->scale = 1;
    paper->origin_ns = TIME_MAX;
    for (size_t lane = 0; lane < window_lane_count(paper->window); lane++) {
        paper->low[lane] = window_bottom(paper->window, lane);
        paper->high[lane] = window_top(paper->window, lane);
        paper->origin_ns = MIN(paper->origin_ns, states[paper->low[lane]].last_ns);
        for (uint32_t at = paper->low[lane] + 1; at <= paper->high[lane]; at++) {
            if (states[at].first_ns == states[at - 1].first_ns)
                paper->ranks[at] = paper->ranks[at - 1] + 1;
            else
                paper->ranks[at] = states[at - 1].last_ns >= states[at].first_ns;
            paper->scale = MAX(paper->scale, paper->ranks[at] + (wide)1);
        }
    }
}

static Z3_ast stamp(const struct paper *paper, int64_t l, wide c)
{
    return session_number(paper->smt, ((wide)l - paper->origin_ns) * paper->scale + c);
}

/* `start` is c' T, where some T has every l in [T, T + epsilon]; NULL if epsilon is infinite. */
static void add_process(struct paper *paper, size_t lane, Z3_ast start, int64_t epsilon_ns)
{
    struct smt *smt = paper->smt;
    Z3_context z3 = smt->z3;
    const struct state *states = paper->window->states.items;
    uint32_t low = paper->low[lane], high = paper->high[lane];
    Z3_ast nl = session_constant(smt, 'n', smt->integer);

    for (uint32_t at = low; at <= high; at++)
        paper->past[at] = Z3_mk_ge(z3, nl, stamp(paper, states[at].first_ns, paper->ranks[at]));
    if (states[low].first_ns > TIME_MIN)
        session_assert(smt, paper->past[low]);
    if (!start)
        return;

    Z3_ast room = session_number(smt, (epsilon_ns + (wide)1) * paper->scale);

    session_assert(smt, Z3_mk_ge(z3, nl, start));
    session_assert(smt, Z3_mk_lt(z3, nl, Z3_mk_add(z3, 2, (Z3_ast[]){start, room})));
    /* Two kinds of state end before the next stamp would say: a window's last, and one between equal stamps.
     */
    for (uint32_t at = low; at <= high; at++) {
        if (at == high ? states[at].last_ns == TIME_MAX : states[at].last_ns >= states[at].first_ns)
            continue;

        Z3_ast ends = Z3_mk_le(z3, start, stamp(paper, states[at].last_ns, 0));

        session_assert(smt, at == high ? ends : Z3_mk_or(z3, 2, (Z3_ast[]){paper->past[at + 1], ends}));
    }
}

static void build(struct paper *paper, const struct binding *binding, int64_t epsilon_ns)
{
    struct smt *smt = paper->smt;
    const struct window *window = paper->window;
    size_t lanes = window_lane_count(window);
    Z3_ast start = NULL;

    paper->low = NEW_ARRAY(uint32_t, lanes);
    paper->high = NEW_ARRAY(uint32_t, lanes);
    paper->past = NEW_ARRAY(Z3_ast, window->states.count);
    paper->ranks = NEW_ARRAY(uint32_t, window->states.count);
    session_open(smt);
    rank_events(paper);
    if (epsilon_ns != TIME_MAX)
        start = Z3_mk_mul(
            smt->z3, 2,
            (Z3_ast[]){session_number(smt, paper->scale), session_constant(smt, 't', smt->integer)});
    for (size_t lane = 0; lane < lanes; lane++)
        add_process(paper, lane, start, epsilon_ns);
    for (uint32_t at = 0; at < window->states.count; at++) {
        const struct state *state = &window->states.items[at];

        if (state->edge_count)
            session_assert(smt, Z3_mk_implies(smt->z3, paper->past[at],
                                              paper->past[window->edges.items[state->first_edge]]));
    }
    encode_predicate(smt, &(struct encoding){window, binding, paper->low, paper->high, paper->past, false});
}

static void paper_free(struct paper *paper)
{
    free(paper->low);
    free(paper->high);
    free(paper->past);
    free(paper->ranks);
}

static bool is_violation(struct paper *paper, const bool *passed, const struct binding *binding,
                         int64_t epsilon_ns)
{
    const struct window *window = paper->window;
    uint32_t *cut = paper->low;

    for (size_t lane = 0; lane < window_lane_count(window); lane++) {
        while (cut[lane] < paper->high[lane] && passed[cut[lane] + 1]) {
            const struct state *state = &window->states.items[++cut[lane]];

            if (state->edge_count && !passed[window->edges.items[state->first_edge]])
                return false;
        }
    }
    return extent_skew(window_extent(window, cut)) <= epsilon_ns && window_satisfies(window, binding, cut);
}

enum outcome smt_solve_paper(struct smt *smt, const struct window *window, const struct binding *binding,
                             int64_t epsilon_ns)
{
    struct paper paper = {smt, .window = window};
    bool *passed = NEW_ARRAY(bool, window->states.count);

    build(&paper, binding, epsilon_ns);

    enum outcome outcome = session_solve(smt, true, paper.past, window->states.count, passed);

    if (outcome == OUTCOME_FOUND && !is_violation(&paper, passed, binding, epsilon_ns))
        outcome = OUTCOME_UNDECIDED;
    free(passed);
    paper_free(&paper);
    return outcome;
}

void smt_write_paper(struct smt *smt, const struct window *window, const struct binding *binding,
                     int64_t epsilon_ns, FILE *out)
{
    struct paper paper = {smt, .window = window};

    build(&paper, binding, epsilon_ns);
    session_write(smt, out);
    paper_free(&paper);
}
