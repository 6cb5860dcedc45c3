/* All that sources give, as text, so that two readings can be compared. Taking one also holds the sources to
 * their promises about order. */
#pragma once

#include "trace/input.h"

/* Each is a string of lines. */
struct transcript {
    char *events, *doubts, *clock_samples, *packets, *catalog;
    char *coverage; /* the part of the catalog that release 0.1.0 did not have */
    size_t event_count;
    ARRAY(struct doubt) doubt_list;
};

struct transcript transcript_of_source(struct source *source, const struct catalog *catalog);

/* The paths must make one source. Fails as input_open does. */
int transcript_of_files(const char *const *paths, size_t count, struct transcript *transcript,
                        struct error *error);
int transcript_of_bytes(const void *bytes, size_t size, struct transcript *transcript, struct error *error);

void assert_transcripts_equal(const struct transcript *a, const struct transcript *b);
void transcript_free(struct transcript *transcript);
