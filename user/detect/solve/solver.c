#include "detect/solve/solver.h"

#include "detect/solve/search.h"
#include "detect/window/reduce.h"

struct solver {
    struct smt *smt;
    struct reducer *reducer;
    struct window reduced;
};

struct solver *solver_new(void)
{
    struct solver *solver = NEW(struct solver);

    solver->smt = smt_new();
    solver->reducer = reducer_new();
    return solver;
}

static void search_window(struct solver *solver, const struct job *job, const struct window *window,
                          struct answer *answer)
{
    struct oracle oracle;

    oracle_init(&oracle, window, job->binding, solver->smt, job->engine != ENGINE_AUTO);
    search_job(job, &oracle, answer);
    oracle_free(&oracle);
}

/* The paper's formula decides the window, once. It says nothing of how many findings there are or of their
 * least skew, so where it is satisfiable those are then worked out as for ENGINE_Z3. */
static void run_paper(struct solver *solver, const struct job *job, struct answer *answer)
{
    enum outcome outcome = smt_solve_paper(solver->smt, &job->window, job->binding, job->skew_ns);

    if (outcome == OUTCOME_FOUND && reducer_run(solver->reducer, &job->window, &solver->reduced)) {
        search_window(solver, job, &solver->reduced, answer);
    } else {
        answer->undecided = outcome != OUTCOME_NONE;
        answer->undecided_from_ns = job->span.from_ns;
    }
}

void solver_run(struct solver *solver, const struct job *job, struct answer *answer)
{
    *answer = (struct answer){0};
    smt_begin(solver->smt, job->timeout_ns);
    if (job->engine == ENGINE_PAPER)
        run_paper(solver, job, answer);
    else
        search_window(solver, job, &job->window, answer);
    answer->solver_calls = smt_calls(solver->smt);
}

void solver_interrupt(struct solver *solver)
{
    smt_interrupt(solver->smt);
}

void solver_free(struct solver *solver)
{
    if (!solver)
        return;
    smt_free(solver->smt);
    reducer_free(solver->reducer);
    window_free(&solver->reduced);
    free(solver);
}
