/* Interleaves sources by `order_ns`. An event is given out only when no source can still produce an earlier
 * one, unless that source has been silent for too long; its span is then a doubt. */
#pragma once

#include "base/array.h"
#include "trace/source.h"

/* Consecutive events of one source. */
struct run {
    const struct event *events;
    size_t count;
    uint32_t source;
};

/* Valid until the next merge_read. */
struct merged {
    ARRAY(struct run) runs;
    ARRAY(struct doubt) doubts;
    ARRAY(struct packet) packets;
    int64_t watermark_ns; /* never falls; TIME_MAX once every source has ended */
};

struct merge;

struct merge *merge_new(const struct catalog *catalog, int64_t silence_ns);
void merge_add_source(struct merge *merge, struct source *source);
size_t merge_source_count(const struct merge *merge);
const char *merge_source_name(const struct merge *merge, uint32_t source);

/* Returns a source_status, or a negative errno. The caller may add doubts of its own to `*merged`. */
int merge_read(struct merge *merge, struct merged **merged, struct error *error);
void merge_wait(const struct merge *merge);
void merge_excuse_silence(struct merge *merge);
void merge_free(struct merge *merge);
