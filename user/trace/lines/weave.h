/* Merges the strands of a table that is in sequence into batches, by `order_ns` and then by the order in
 * which the processes were first named. It holds one chunk of each strand. */
#pragma once

#include "trace/lines/table.h"
#include "trace/source.h"

struct weave;

struct weave *weave_new(const struct table *table);
int weave_read(struct weave *weave, struct batch *batch, struct error *error);

/* How many events have been read. */
uint64_t weave_position(const struct weave *weave);

void weave_free(struct weave *weave);
