/* Builds the HTML report from up to three passes over a trace: the findings at an epsilon, the margins that
 * those leave open, and the surroundings of the snapshots that are drawn. Its size is bounded whatever the
 * number of events or findings. It borrows the catalog and the properties, and copies the rest. */
#pragma once

#include "detect/result.h"

#include <stdio.h>

struct page;

struct page *page_new(const struct catalog *catalog, const struct property *properties,
                      size_t property_count);

/* The first pass, which is left out if there is no epsilon. */
void page_add_finding(struct page *page, const struct result *result);
void page_end_findings(struct page *page, const struct summary *summary);

/* The second, with GOAL_MARGIN. A property that has a finding needs none: its margin is their least skew. The
 * result's property may be a copy of the page's. */
bool page_needs_margin(const struct page *page, size_t property);
void page_add_margin(struct page *page, const struct result *result);
void page_end_margins(struct page *page, const struct summary *summary);

/* The third, if this returns true. */
bool page_begin_surroundings(struct page *page);
void page_push(struct page *page, const struct step_batch *batch);

/* Without an epsilon: a violation if a bad state was observed, inconclusive if a margin is in doubt, and
 * otherwise VERDICT_CLEAN, which the page claims only if there is no margin at all. */
enum verdict page_verdict(const struct page *page);

/* The verdict's word, or "margin" in that last case, and the reason for it. */
const char *page_headline(const struct page *page);
const char *page_grounds(const struct page *page);

void page_write(struct page *page, const char *const *traces, size_t trace_count, FILE *out);
void page_free(struct page *page);
