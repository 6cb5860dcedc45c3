/* A Z3 context, and the formula that is being built in it. */
#pragma once

#include "detect/smt/smt.h"

#include <pthread.h>
#include <stdatomic.h>
#include <z3.h>

struct smt {
    pthread_mutex_t lock; /* held to replace or to interrupt the context */
    atomic_bool interrupted;
    Z3_context z3;
    Z3_solver incremental;
    bool limited; /* `incremental` has a time limit set */
    Z3_sort integer, boolean;
    size_t load; /* assertions since the context was made */
    int64_t deadline_ns;
    uint64_t calls;

    ARRAY(Z3_ast) constants, assertions;
};

/* Begins an empty formula. */
void session_open(struct smt *smt);

/* A new unknown, named after `letter`. */
Z3_ast session_constant(struct smt *smt, char letter, Z3_sort sort);
Z3_ast session_number(struct smt *smt, wide value);

static inline void session_assert(struct smt *smt, Z3_ast formula)
{
    ARRAY_PUSH(smt->assertions, formula);
}

/* Solves the formula: alone and with Z3's whole preprocessing if `thorough`, else in a solver that is kept,
 * which is far quicker for a small one. If it is satisfiable, `truths` gets the value of each of the
 * `queried`. */
enum outcome session_solve(struct smt *smt, bool thorough, const Z3_ast *queried, size_t count, bool *truths);
void session_write(const struct smt *smt, const char *logic, FILE *out);
