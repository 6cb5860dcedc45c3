/* Writes a whole trace and a predicate as one formula in standard SMT-LIB 2, which is satisfiable exactly
 * when there is a violation. It keeps every step until then, and borrows the catalog and the predicate. */
#pragma once

#include "order/step.h"
#include "predicate/predicate.h"
#include "trace/catalog.h"

#include <stdio.h>

struct formula;

/* Fails if the predicate names something that the catalog lacks. `epsilon_ns` is TIME_MAX for any skew. */
int formula_new(const struct catalog *catalog, const struct predicate *predicate, int64_t epsilon_ns,
                bool shared_span, struct formula **formula, struct error *error);
void formula_push(struct formula *formula, const struct step_batch *batch);

/* Ends with (check-sat). Errors of the stream are left for the caller to find. */
int formula_write(struct formula *formula, FILE *out, struct error *error);
void formula_free(struct formula *formula);
