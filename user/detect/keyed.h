/* Decides a predicate with a free key, one key after another. A key that its own values rule out costs about
 * one evaluation for each stretch in which it changes. Any other gets a view and a tally, and goes the way of
 * a predicate without keys. What they find is gathered in the detector's tally.
 *
 * A key is forgotten once it is 0 everywhere, unless the predicate can be true for such a key. Then a key's
 * findings begin before it first appears, so a blank key is decided too, and each new one starts as a copy of
 * that. */
#pragma once

#include "detect/dispatch.h"

struct keyed;

/* It borrows all four. The sieve serves no one else. */
struct keyed *keyed_new(struct timeline *timeline, struct sieve *sieve, struct dispatch *dispatch,
                        struct tally *total);

/* At the outset, and whenever the binding changes. */
void keyed_bind(struct keyed *keyed, struct binding *binding);

/* After the timeline has had the steps. */
void keyed_push(struct keyed *keyed, const struct step *steps, size_t count);

/* Decides the span for every key, and waits for the answers. No later span may have a lower floor. */
int keyed_decide(struct keyed *keyed, struct span span, struct error *error);
void keyed_finish(struct keyed *keyed);

/* No span after the latest need reach below this. */
int64_t keyed_next_floor(const struct keyed *keyed);

/* What the latest stretch had to go over again, in events. */
uint64_t keyed_overlap(const struct keyed *keyed);

/* The open findings, by number from 0, and then NULL. */
const struct finding *keyed_open_finding(const struct keyed *keyed, size_t number);

void keyed_mark_strings(const struct keyed *keyed);
void keyed_free(struct keyed *keyed);
