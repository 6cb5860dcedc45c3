/* Answers one kind of question about a reduced window: is the predicate true in some cut of this query? It
 * uses the cheapest exact method that the predicate allows. It borrows everything that it is given. */
#pragma once

#include "detect/smt/smt.h"
#include "detect/solve/ancestry.h"
#include "detect/solve/strategy.h"

/* What a term says about each state. */
struct table {
    bool *forbidden;
    uint8_t *parts;
    wide *values;
};

struct oracle {
    const struct binding *binding;
    struct smt *smt;
    bool solver_only;
    struct lattice lattice;
    struct climber climber;
    struct graph graph;
    struct ancestry ancestry;
    struct strategy strategy;
    struct table *tables; /* by term */
};

void oracle_init(struct oracle *oracle, const struct window *window, const struct binding *binding,
                 struct smt *smt, bool solver_only);

/* `cut` may be overwritten even if nothing is found. */
enum outcome oracle_ask(struct oracle *oracle, const struct query *query, uint32_t *cut);
void oracle_free(struct oracle *oracle);
