/* Checks several properties in one pass: runs a detector for each, weighs its findings against the doubts,
 * adds what was going on around them, and reaches the verdict. Live and offline checks both go through it.
 * It borrows the catalog and the properties. */
#pragma once

#include "detect/detector.h"
#include "detect/result.h"

struct checker;

/* With `first_only` it is done after the first finding that stands. */
int checker_new(const struct catalog *catalog, const struct property *properties, size_t property_count,
                const struct detector_options *options, bool first_only, struct checker **checker,
                struct error *error);
int checker_push(struct checker *checker, const struct step_batch *batch, struct error *error);
int checker_finish(struct checker *checker, struct error *error);

/* For what only the caller knows, such as that the input was cut short. */
void checker_add_doubt(struct checker *checker, const struct doubt *doubt);

bool checker_done(const struct checker *checker);

/* The next result to show, or NULL. Call it until NULL after each push and after the finish. The result is
 * valid until the next call on the checker. With GOAL_MARGIN, a property without a result has no margin. */
const struct result *checker_next_result(struct checker *checker);

/* Valid until the next call on the checker or the order. */
const struct summary *checker_summary(struct checker *checker, struct order *order);

const struct detector *checker_detector(const struct checker *checker, size_t property);

void checker_free(struct checker *checker);
