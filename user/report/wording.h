/* The words and sentences that the terminal, the JSON and the page share, so that all claim the same. Names
 * in them are not escaped. The caller frees each `char *`. */
#pragma once

#include "base/nanos.h"
#include "detect/result.h"

const char *wording_verdict(enum verdict verdict);
const char *wording_clock(enum trace_clock clock);
const char *wording_transport(enum transport transport);

/* "observed" or "latent". */
const char *wording_kind(const struct finding *finding);

/* "1 event", "12,000 events". */
struct time_text wording_count(uint64_t count, const char *noun);

/* The site's name, or NULL for ID_NONE. */
const char *wording_site(const struct catalog *catalog, uint32_t site);

/* When it happened, how long it lasted, and how much skew it takes. */
ALLOCATES char *wording_finding(const struct catalog *catalog, const struct finding *finding);

/* Where a value came from: "since T, set by F". The date is left out if it is that of `near_ns`. */
ALLOCATES char *wording_origin(const struct catalog *catalog, const struct witness_value *value,
                               int64_t near_ns);
struct time_text wording_instant_near(int64_t time_ns, int64_t near_ns);

/* "held['orders']", "'leader'" and "held[7] = 1". `key` and `text` may be NULL. */
ALLOCATES char *wording_variable(const struct catalog *catalog, uint32_t variable, const char *key);
ALLOCATES char *wording_value(int64_t value, const char *text);
ALLOCATES char *wording_assignment(const struct catalog *catalog, const struct assignment *assignment);

/* "held[7]" or "prev(term)". */
ALLOCATES char *wording_read(const struct catalog *catalog, const struct witness_value *value);

/* "receive from a; v = 1 (set_v); send". */
ALLOCATES char *wording_step(const struct catalog *catalog, const struct step *step);

ALLOCATES char *wording_caveat(const struct catalog *catalog, const struct caveat *caveat);
ALLOCATES char *wording_doubt(const struct doubt *doubt);

/* What the verdict means, and then how much was checked. */
ALLOCATES char *wording_grounds(const struct summary *summary);
ALLOCATES char *wording_totals(const struct catalog *catalog, const struct summary *summary);

/* Further remarks on what was checked. Each is NULL if there is nothing to say. */
char *wording_span(const struct summary *summary);
char *wording_hits(const struct coverage_report *coverage);
char *wording_exited(const struct catalog *catalog, const struct coverage_report *coverage);
char *wording_set_aside(const struct catalog *catalog, const struct summary *summary);

/* `result` is NULL if there is no margin. Nothing is called safe if the summary has doubts. */
ALLOCATES char *wording_margin(const struct result *result, const struct summary *summary);

/* False if the doubts could hide a smaller margin, or put its snapshot in question. */
bool wording_margin_is_certain(const struct result *result, const struct summary *summary);
