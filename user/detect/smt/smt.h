/* The door to Z3. Only this folder includes z3.h. Every model is checked by exact evaluation before it is
 * believed, and one that fails leaves the question undecided. */
#pragma once

#include "detect/solve/graph.h"

#include <stdio.h>

struct smt;

/* Cheap: Z3 is started by the first question. */
struct smt *smt_new(void);

/* Starts the clock for the questions that follow (0 for no limit), and their count. */
void smt_begin(struct smt *smt, int64_t timeout_ns);
bool smt_expired(const struct smt *smt);
uint64_t smt_calls(const struct smt *smt);

/* Is the predicate true in a closed set of the graph? */
enum outcome smt_solve_graph(struct smt *smt, const struct graph *graph, const struct binding *binding,
                             uint32_t *cut);

/* The formula of the paper's section 6 for a whole window: solved, or written as SMT-LIB 2 commands. */
enum outcome smt_solve_paper(struct smt *smt, const struct window *window, const struct binding *binding,
                             int64_t epsilon_ns);

struct paper_problem {
    const struct window *windows; /* one for each key, and at least one; they differ only in their rows */
    size_t window_count;
    const struct binding *binding;
    int64_t epsilon_ns;
    int64_t first_ns, last_ns; /* the trace's, for `for` */
};

void smt_write_paper(struct smt *smt, const struct paper_problem *problem, FILE *out);

/* From any thread. A question that is only just being asked can miss it, so repeat it until that returns. */
void smt_interrupt(struct smt *smt);
void smt_free(struct smt *smt);
