/* Rewrites a predicate into one that says "true, whatever values the absent processes have". The interval
 * arithmetic is spelled out as an ordinary expression over the rows and their absence slots, so every method
 * that decides predicates decides this one too. Where no process is absent the two agree. */
#pragma once

#include "predicate/syntax.h"

/* The new expressions are added to the predicate. The result is its root if absence makes no difference. */
const struct expression *certain_rewrite(struct predicate *predicate);
