/* Made-up captures, for the tests of recordings. */
#pragma once

#include "trace/bytes.h"
#include "trace/source.h"

/* Three short batches with every kind of content, while the catalog grows. tests/samples/version1.hlct was
 * written from it, so it must not change. */
struct source *sample_of_everything(struct catalog *catalog);

/* What the format has gained since: keys, strings, probes, notices, outsets and the details of sockets.
 * tests/samples/version1-keys.hlct was written from it, so it must not change. */
struct source *sample_of_additions(struct catalog *catalog);

/* Two processes that talk over TCP and set `count` and `busy`, with nanosecond jitter, in batches of 100
 * events. They move to a new connection after each `exchanges_a_connection`. */
struct source *sample_of_traffic(struct catalog *catalog, size_t batches, size_t exchanges_a_connection);

/* Records the source, and frees it. With `flush`, each batch is a block. */
struct bytes sample_encode(struct source *source, const struct catalog *catalog, bool flush);
