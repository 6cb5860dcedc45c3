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
    Z3_ast earliest; /* T */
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

/* All but the predicate. */
static void build(struct paper *paper, int64_t epsilon_ns)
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
    if (epsilon_ns != TIME_MAX) {
        paper->earliest = session_constant(smt, 't', smt->integer);
        start = Z3_mk_mul(smt->z3, 2, (Z3_ast[]){session_number(smt, paper->scale), paper->earliest});
    }
    for (size_t lane = 0; lane < lanes; lane++)
        add_process(paper, lane, start, epsilon_ns);
    for (uint32_t at = 0; at < window->states.count; at++) {
        const struct state *state = &window->states.items[at];

        if (state->edge_count)
            session_assert(smt, Z3_mk_implies(smt->z3, paper->past[at],
                                              paper->past[window->edges.items[state->first_edge]]));
    }
}

static Z3_ast encode(const struct paper *paper, const struct window *window, const struct binding *binding)
{
    return encode_predicate(paper->smt,
                            &(struct encoding){window, binding, paper->low, paper->high, paper->past, false});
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

    build(&paper, epsilon_ns);
    session_assert(smt, encode(&paper, window, binding));

    enum outcome outcome = session_solve(smt, true, paper.past, window->states.count, passed);

    if (outcome == OUTCOME_FOUND && !is_violation(&paper, passed, binding, epsilon_ns))
        outcome = OUTCOME_UNDECIDED;
    free(passed);
    paper_free(&paper);
    return outcome;
}

/* That for each of D instants from `from` on, the formula so far and `truth` have a solution with T at it. */
static Z3_ast throughout(const struct paper *paper, Z3_ast truth, Z3_ast from, int64_t duration_ns)
{
    struct smt *smt = paper->smt;
    Z3_context z3 = smt->z3;
    Z3_app *unknowns = NEW_ARRAY(Z3_app, smt->constants.count), instant = Z3_to_app(z3, paper->earliest);
    unsigned count = 0;

    ARRAY_FOR_EACH (constant, smt->constants)
        if (*constant != paper->earliest && *constant != from)
            unknowns[count++] = Z3_to_app(z3, *constant);
    session_assert(smt, truth);

    Z3_ast shown = Z3_mk_exists_const(z3, 1, count, unknowns, 0, NULL,
                                      Z3_mk_and(z3, (unsigned)smt->assertions.count, smt->assertions.items));
    Z3_ast end = Z3_mk_add(z3, 2, (Z3_ast[]){from, session_number(smt, duration_ns)});
    Z3_ast within =
        Z3_mk_and(z3, 2, (Z3_ast[]){Z3_mk_le(z3, from, paper->earliest), Z3_mk_lt(z3, paper->earliest, end)});

    free(unknowns);
    return Z3_mk_forall_const(z3, 1, 1, &instant, 0, NULL, Z3_mk_implies(z3, within, shown));
}

/* Leaves `from` as the only unknown, and keeps the D instants within the trace. */
static void keep_only_start(const struct paper *paper, Z3_ast from, const struct paper_problem *problem)
{
    struct smt *smt = paper->smt;
    wide latest_ns = (wide)problem->last_ns - problem->binding->predicate->duration_ns + 1;

    smt->constants.count = smt->assertions.count = 0;
    ARRAY_PUSH(smt->constants, from);
    session_assert(smt,
                   Z3_mk_ge(smt->z3, from, session_number(smt, (wide)problem->first_ns - paper->origin_ns)));
    session_assert(smt, Z3_mk_le(smt->z3, from, session_number(smt, latest_ns - paper->origin_ns)));
}

void smt_write_paper(struct smt *smt, const struct paper_problem *problem, FILE *out)
{
    struct paper paper = {smt, .window = problem->windows};
    int64_t duration_ns = problem->binding->predicate->duration_ns;
    size_t count = problem->window_count;
    Z3_ast *truths = NEW_ARRAY(Z3_ast, count);

    build(&paper, problem->epsilon_ns);

    Z3_ast from = duration_ns ? session_constant(smt, 'f', smt->integer) : NULL;
    size_t constants = smt->constants.count, assertions = smt->assertions.count;

    for (size_t i = 0; i < count; i++) {
        truths[i] = encode(&paper, &problem->windows[i], problem->binding);
        if (!duration_ns)
            continue;
        truths[i] = throughout(&paper, truths[i], from, duration_ns);
        smt->constants.count = constants;
        smt->assertions.count = assertions;
    }
    if (duration_ns)
        keep_only_start(&paper, from, problem);
    session_assert(smt, count > 1 ? Z3_mk_or(smt->z3, (unsigned)count, truths) : *truths);
    session_write(smt, duration_ns ? "LIA" : "QF_LIA", out);
    free(truths);
    paper_free(&paper);
}
