/* Writes results as text for an operator, or as one JSON object a line. */
#pragma once

#include "detect/result.h"
#include "trace/catalog.h"

#include <stdio.h>

enum format {
    FORMAT_TEXT,
    FORMAT_JSON,
};

struct printer {
    FILE *out;
    const struct catalog *catalog;
    enum format format;
    bool terminal; /* draw diagrams */
    bool color;
    unsigned columns; /* 0 for lines of any length */
    bool ascii;       /* the terminal cannot show UTF-8 */
};

/* Looks at the stream and the environment (NO_COLOR, TERM, the locale) to choose the rest. */
struct printer printer_for(FILE *out, const struct catalog *catalog, enum format format);

/* Results, summaries and margins are flushed; the caller checks the stream for errors. */
void printer_result(const struct printer *printer, const struct result *result);
void printer_summary(const struct printer *printer, const struct summary *summary);

/* `result` is NULL if the property has no margin. The summary has the doubts, if there are any. */
void printer_margin(const struct printer *printer, const struct property *property,
                    const struct result *result, const struct summary *summary);

/* One event, for people watching a live run without a predicate. As JSON it is also a trace line. The caller
 * flushes, once for each batch. */
void printer_step(const struct printer *printer, const struct step *step);
