#include "detect/solve/oracle.h"

#include "detect/solve/branch.h"
#include "detect/solve/pairs.h"
#include "detect/solve/sums.h"

static bool *tabulate_conditions(const struct term *term, const struct window *window,
                                 const struct binding *binding)
{
    bool *forbidden = NEW_ARRAY(bool, window->states.count);

    ARRAY_FOR_EACH (condition, term->conditions)
        ARRAY_FOR_EACH (lane, binding->members[condition->role].processes)
            for (uint32_t state = window_bottom(window, *lane); state <= window_top(window, *lane); state++)
                forbidden[state] |=
                    !condition_holds(condition, &(struct valuation){.only_row = window_row(window, state)});
    return forbidden;
}

void oracle_init(struct oracle *oracle, const struct window *window, const struct binding *binding,
                 struct smt *smt, bool solver_only)
{
    *oracle = (struct oracle){binding, smt, .solver_only = solver_only};
    lattice_init(&oracle->lattice, window);
    climber_init(&oracle->climber, &oracle->lattice);
    if (!solver_only)
        strategy_make(&oracle->strategy, binding->root);
    oracle->tables = NEW_ARRAY(struct table, oracle->strategy.terms.list.count);
    for (size_t i = 0; i < oracle->strategy.terms.list.count; i++) {
        const struct term *term = &oracle->strategy.terms.list.items[i];
        struct table *table = &oracle->tables[i];

        if (term->conditions.count)
            table->forbidden = tabulate_conditions(term, window, binding);
        if (term->core && term->core->kind == CORE_SUM)
            table->values = sums_tabulate(term->core, window, binding);
        else if (term->core)
            table->parts = pairs_tabulate(term->core, window, binding);
    }
}

static enum outcome take_least(const struct oracle *oracle, uint32_t *cut)
{
    memcpy(cut, oracle->climber.cut, oracle->lattice.lane_count * sizeof(*cut));
    return OUTCOME_FOUND;
}

static enum outcome ask_term(struct oracle *oracle, size_t number, const struct query *query, uint32_t *cut)
{
    const struct core *core = oracle->strategy.terms.list.items[number].core;
    const struct table *table = &oracle->tables[number];

    if (!climber_start(&oracle->climber, query, table->forbidden, table->values))
        return OUTCOME_NONE;
    if (!core)
        return take_least(oracle, cut);
    if (core->kind == CORE_SUM)
        return table->values ? sums_find(core, &oracle->climber, cut) : OUTCOME_UNDECIDED;
    return pairs_find(core, table->parts, oracle->binding, &oracle->climber, cut) ? OUTCOME_FOUND
                                                                                  : OUTCOME_NONE;
}

static enum outcome ask_solver(struct oracle *oracle, const struct query *query, uint32_t *cut)
{
    if (!climber_start(&oracle->climber, query, NULL, NULL))
        return OUTCOME_NONE;
    if (smt_expired(oracle->smt))
        return OUTCOME_UNDECIDED;

    enum outcome outcome = oracle->solver_only
                               ? OUTCOME_UNDECIDED
                               : branch_find(oracle->binding, &oracle->ancestry, &oracle->climber, cut);

    if (outcome != OUTCOME_UNDECIDED)
        return outcome;
    graph_build(&oracle->graph, &oracle->climber);
    return smt_solve_graph(oracle->smt, &oracle->graph, oracle->binding, cut);
}

enum outcome oracle_ask(struct oracle *oracle, const struct query *query, uint32_t *cut)
{
    bool settled = oracle->strategy.complete;

    for (size_t term = 0; term < oracle->strategy.terms.list.count; term++) {
        enum outcome outcome = ask_term(oracle, term, query, cut);

        if (outcome == OUTCOME_FOUND)
            return outcome;
        settled &= outcome == OUTCOME_NONE;
    }
    return settled ? OUTCOME_NONE : ask_solver(oracle, query, cut);
}

void oracle_free(struct oracle *oracle)
{
    for (size_t i = 0; i < oracle->strategy.terms.list.count; i++) {
        free(oracle->tables[i].forbidden);
        free(oracle->tables[i].parts);
        free(oracle->tables[i].values);
    }
    free(oracle->tables);
    strategy_free(&oracle->strategy);
    graph_free(&oracle->graph);
    ancestry_free(&oracle->ancestry);
    climber_free(&oracle->climber);
    lattice_free(&oracle->lattice);
}
