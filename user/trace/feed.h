/* A pipe that is read as its bytes arrive, without ever blocking. A recording comes out block by block. Trace
 * lines may be in any order, so they come out only once the pipe has closed. */
#pragma once

#include "trace/lookalikes.h"
#include "trace/source.h"
#include "trace/stream.h"

/* The stream was opened with `never_block`. The source takes it over, and frees it. */
struct source *feed_new(struct stream *stream, struct catalog *catalog);

/* As lines_search_lookalikes, for a source that feed_new made. */
void feed_search_lookalikes(struct source *source, struct lookalikes *found);
