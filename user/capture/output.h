/* The batch that a capture is building. It keeps the source's promises whatever it is given: an event's time
 * is raised to that of the one before, and its HLC past the last of its process. */
#pragma once

#include "trace/source.h"

#include "record.h"

struct output;

/* Adds an event with its process, stamps and order filled in, and no site. The caller adds flags and
 * messages. The pointer is valid until the next event is added. */
struct event *output_event(struct output *output, uint32_t process, const struct record_stamp *stamp);

/* Gives the latest event one more assignment, and copies its strings. If that is full, another event with its
 * stamp and site takes over. */
void output_assign(struct output *output, const struct assignment *assignment);

/* A copy, name included, that lives as long as the batch. Events with one endpoint id share one copy. */
const struct endpoint *output_endpoint(struct output *output, const struct endpoint *endpoint);

void output_doubt(struct output *output, const struct doubt *doubt);
void output_packet(struct output *output, const struct packet *packet);
void output_clock_sample(struct output *output, const struct clock_sample *sample);

struct output *output_new(int64_t epoch_ns);

/* Forgets the last batch. */
void output_begin(struct output *output);

/* No later event will be earlier than the batch's watermark. */
void output_finish(struct output *output, int64_t watermark_ns, struct batch *batch);

void output_free(struct output *output);
