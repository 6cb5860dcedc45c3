/* Writes a trace in another tool's format. */
#pragma once

#include "order/step.h"
#include "trace/catalog.h"

#include <stdio.h>

/* Embedded in each format. It borrows the catalog, which must be complete, and the stream. */
struct exporter {
    void (*push)(struct exporter *exporter, const struct step *step);
    /* Ends the output and frees the exporter. */
    void (*close)(struct exporter *exporter);
};

/* Chrome's Trace Event JSON. Times count from `first_ns`, the least stamp of the trace. */
struct exporter *perfetto_open(const struct catalog *catalog, int64_t first_ns, FILE *out);

/* A log with vector clocks, behind the two lines that tell ShiViz how to read it. */
struct exporter *shiviz_open(const struct catalog *catalog, FILE *out);
